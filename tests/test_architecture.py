"""The directions that imports may run in."""

import ast
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "src"
CHAIN = ("oacbf_controller", "oacbf_adapter", "oacbf_bridge", "oacbf_sim", "oacbf")
FOLDERS = ("errors", "geometry", "config", "barriers", "robots", "solver", "route", "ros")
ROS = ("rclpy", "launch", "tf2", "ament", "rcl_", "builtin_interfaces", "std_srvs")


def imports(package):
    """Each (file, imported module), in functions too. Aliases of released names are left out."""
    for path in (SOURCE / package / package).rglob("*.py"):
        tree = ast.parse(path.read_text())
        if (ast.get_docstring(tree) or "").startswith("Released name"):
            continue
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from ((path.relative_to(SOURCE), alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path}: a relative import"
                yield path.relative_to(SOURCE), node.module


@pytest.mark.parametrize("package", CHAIN)
def test_a_package_imports_only_those_below_it_and_declares_them(package):
    used = {module.split(".")[0] for _, module in imports(package)} - {package}
    assert used & set(CHAIN) <= set(CHAIN[: CHAIN.index(package)])
    manifest = (SOURCE / package / "package.xml").read_text().replace("tf2_ros_py", "tf2_ros")
    for name in used:
        if name in CHAIN or name.endswith("_msgs") or name.startswith(ROS):
            assert f"depend>{name}</" in manifest


def test_a_folder_of_the_controller_imports_only_those_before_it():
    for path, module in imports(CHAIN[0]):
        if module.startswith(f"{CHAIN[0]}."):
            own = path.parts[2].removesuffix(".py")
            assert FOLDERS.index(module.split(".")[1]) <= FOLDERS.index(own), (path, module)


@pytest.mark.parametrize("package", CHAIN)
def test_only_ros_folders_import_ros_and_only_training_imports_torch(package):
    for path, module in imports(package):
        top = module.split(".")[0]
        assert "ros" in path.parts or not (top.startswith(ROS) or top.endswith("_msgs")), path
        assert "training" in path.parts or top != "torch", path
