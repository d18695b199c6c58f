import sys

import pytest

from oacbf_controller.config.extras import needs_extra


@pytest.mark.parametrize(
    ("listed", "command"),
    [("Provides-Extra: replay\n", "'oacbf[replay]'"), ("", "'.[replay]' in a clone of oacbf")],
)
def test_the_command_suits_the_way_that_oacbf_was_installed(monkeypatch, tmp_path, listed, command):
    (folder := tmp_path / "oacbf-1.dist-info").mkdir()
    (folder / "METADATA").write_text(f"Name: oacbf\nVersion: 1\n{listed}")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "path", [str(tmp_path)])
        said = needs_extra("replay")
    assert said == f"needs the `replay` extra: pip install {command}"
