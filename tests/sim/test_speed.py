"""That the benchmark measures what it says. How fast anything is, is not tested."""

import json

import pytest

from oacbf._cli import invoke


def figures(capsys, *words):
    assert invoke(["speed", *words, "--scenes=1", "--json"]) == 0
    return {f["name"]: f for f in map(json.loads, capsys.readouterr().out.splitlines())}


def test_every_ratio_is_to_a_baseline_of_the_same_run(capsys):
    found = figures(capsys, "bicycle", "--part=solver", "--part=adapter", "--part=obstacles")
    for name in ("Controller call from Python", "Rollout step"):
        expected = found["IPOPT solve"]["median"] / found[name]["median"]
        assert found[name]["ratio"] == pytest.approx(expected)
    assert found["Mean trip, 1 reached by both"]["ratio"] == pytest.approx(1, abs=0.02)
    assert found["Adapter update"]["p99"] > found["Adapter update"]["median"]
    small, large = (found[f"Working memory, {n} obstacles"]["median"] for n in ("1,000", "10,000"))
    assert small < large <= 10.5 * small


def test_cbfpy_solves_the_same_problems(capsys):
    pytest.importorskip("cbfpy")
    assert "cbfpy with qpax" in figures(capsys, "--part=cbfpy")  # it raises if the inputs differ


def test_an_unknown_part_is_refused(capsys):
    assert invoke(["speed", "--part=solvr"]) == 2
    assert "did you mean 'solver'" in capsys.readouterr().err


def test_the_rivals_solve_the_same_problems_as_ipopt(capsys, tmp_path):
    (params := tmp_path / "short.yaml").write_text("/**: {ros__parameters: {horizon: 2}}")
    assert invoke(["speed", "--part=rivals", "--scenes=1", f"--params={params}", "--json"]) == 0
    rows = list(map(json.loads, capsys.readouterr().out.splitlines()))
    assert [row["name"] for row in rows[::3]] == ["fatrop", "HPIPM", "SafetyFilter.step"]
    assert all(row["median"] > 80 for row in rows[1::3])
    assert all(abs(row["median"]) < 0.1 for row in rows[2::3])
