"""For `colcon test`: the package as installed. The full suite is in the repository's tests/."""

from oacbf_adapter.safety_filter import SafetyFilter


def test_the_shipped_model_loads_and_chooses_gains():
    command = SafetyFilter("unicycle", method="oacbf-net").step([0, 0, 0, 0], [], goal=[5, 0])
    assert command.status == "ok"
