"""Each extension point, used from a file outside the packages."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from oacbf import InputError, SafetyFilter
from oacbf._cli import invoke

EXAMPLES = Path(__file__).parents[1] / "examples"


def log_of(folder, *arguments):
    assert invoke(["run", *map(str, arguments), "--out", str(folder)]) == 0
    return np.genfromtxt(next(folder.glob("*.csv")), delimiter=",", names=True)[:-1]


@pytest.mark.parametrize("constrained", [True, False])
def test_a_new_constraint_holds_and_would_not_without_the_list(tmp_path, constrained):
    shutil.copy(EXAMPLES / "tipping.yaml", tmp_path)
    source = (EXAMPLES / "tipping.py").read_text()
    unlisted = source.replace("[stays_upright, slow_at_the_door]", "[]")
    (tmp_path / "tipping.py").write_text(source if constrained else unlisted)
    log = log_of(tmp_path, tmp_path / "tipping.yaml")
    allowed = 0.4 + 0.2 * ((log["x"] - 4) ** 2 + log["y"] ** 2)
    assert (abs(log["v"] * log["omega"]).max() <= 0.3) == constrained
    assert (log["v"] <= allowed).all() == constrained


@pytest.mark.parametrize("solver", ["native", "daqp"])
def test_a_state_that_breaks_a_constraint_is_not_ok_and_is_led_back(solver):
    safety = SafetyFilter(EXAMPLES / "tipping.py", method="fixed-best", solver=solver)
    command = safety.step([4, 0, 0, 0.9], [], goal=[9, 0])
    assert command.status != "ok"
    assert command.input[0] < 0.5


def test_a_new_way_to_choose_gains_is_a_method_by_its_file_and_by_its_name(tmp_path):
    log = log_of(tmp_path, "unicycle", "--method", EXAMPLES / "cautious.py")
    crowding = (0.15 / log["alpha1"] - 1) / 0.3
    assert crowding == pytest.approx(crowding.round(), abs=1e-9)
    assert len(set(crowding.round())) > 2
    command = SafetyFilter("unicycle", method="cautious").step([0, 0, 0, 0], [(2, 0, 1)], [5, 0])
    assert command.gains == pytest.approx([0.15 / 1.3] * 2)


def test_a_bad_gain_from_a_new_method_names_its_class(tmp_path):
    source = (EXAMPLES / "cautious.py").read_text().replace("return 0.15", "return -0.15")
    (tmp_path / "bad.py").write_text(source.replace('"cautious"', '"bad"'))
    with pytest.raises(InputError, match="Cautious: gains must be positive"):
        SafetyFilter("unicycle", method=str(tmp_path / "bad.py")).step([0, 0, 0, 0], [], [5, 0])


def test_a_new_sensor_leads_a_robot_round_a_pillar(capsys):
    runpy.run_path(str(EXAMPLES / "sonar_ring.py"), run_name="__main__")
    assert float(re.search(r"with (\S+) m to spare", capsys.readouterr().out)[1]) > 0
