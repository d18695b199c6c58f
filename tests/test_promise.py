"""No contact inside any step's `safe_for`. promise.py has the plants and the operators."""

import runpy
from collections import Counter
from pathlib import Path

import pytest

PROMISE = runpy.run_path(str(Path(__file__).with_name("promise.py")))
SEEDS = range(4, 8)


@pytest.mark.parametrize("robot", PROMISE["ROBOTS"][:8], ids=str)
def test_a_promise_is_kept_against_hostile_operators(robot):
    total = sum((PROMISE["episode"](seed, robot, 8.0) for seed in SEEDS), Counter())
    assert total["broken"] == total["with_standing"] == 0
    assert total["for_ever"] > total["steps"] / 4


def test_the_same_operators_do_hit_things_with_the_guard_off():
    robots = PROMISE["ROBOTS"][:5]
    runs = (PROMISE["episode"](seed, robot, 8.0, guard=False) for seed in SEEDS for robot in robots)
    total = sum(runs, Counter())
    assert total["with_standing"] > 0
    assert total["for_ever"] == 0
