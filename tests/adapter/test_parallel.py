import itertools
import math
import os

import pytest

from oacbf_adapter.parallel import run_tasks
from oacbf_controller.errors import InputError, OacbfError


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_item_comes_back_with_its_result(jobs):
    assert dict(run_tasks(math.factorial, range(30), jobs)) == {
        n: math.factorial(n) for n in range(30)
    }


def test_an_endless_supply_is_drawn_only_a_little_ahead():
    supply = itertools.count()
    results = run_tasks(math.sqrt, supply, jobs=2)
    assert len(list(itertools.islice(results, 10))) == 10
    results.close()
    assert next(supply) <= 16


def test_a_task_s_error_reaches_the_caller():
    with pytest.raises(ValueError, match="negative"):
        list(run_tasks(math.factorial, [1, -1, 2], jobs=2))


def test_a_dead_worker_is_reported():
    with pytest.raises(OacbfError, match="worker process died"):
        list(run_tasks(os._exit, [1, 1], jobs=2))


def test_no_jobs_is_refused():
    with pytest.raises(InputError, match="at least 1"):
        list(run_tasks(abs, [1], jobs=0))
