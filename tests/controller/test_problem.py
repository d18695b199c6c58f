from itertools import product

import casadi as ca
import numpy as np
import pytest

from oacbf_controller.barriers.infimum import infimum, supremum
from oacbf_controller.robots.loading import SYSTEMS, load_robot
from oacbf_controller.solver import layout
from oacbf_controller.solver.problem import Problem


def differences(function, at, step=1e-5):
    columns = [function(at + step * e) - function(at - step * e) for e in np.eye(len(at))]
    return np.array(columns).T / (2 * step)


@pytest.mark.parametrize("system", SYSTEMS)
def test_derivatives_equal_finite_differences(system):
    robot, rng = load_robot(system), np.random.default_rng(0)
    problem, n = Problem(robot), len(robot.states)
    functions, p = problem.functions, layout.flat(problem.parameters)
    both = np.append(rng.uniform(0.2, 0.9, n), rng.uniform(robot.input_min, robot.input_max))
    rest = 0.2, 0.3, [2.5, 1.0, 0.4, -0.2, 0.1], p

    def flat(value):
        return np.array(value).ravel()

    expected = differences(lambda z: flat(functions["predict"](z[:n], z[n:], p)), both)
    slopes = np.array(functions["predict_jacobian"](both[:n], both[n:], p)).T
    assert slopes == pytest.approx(expected, abs=1e-6)
    expected = differences(lambda z: flat(functions["row_gradient"](z[:n], z[n:], *rest)[0]), both)
    gradient = flat(functions["row_gradient"](both[:n], both[n:], *rest)[1])
    assert gradient == pytest.approx(expected[0], rel=1e-4, abs=1e-3)


def test_the_extremes_over_the_input_box_are_those_of_its_corners():
    box, u = (np.full(4, -2), np.full(4, 5)), ca.SX.sym("u", 4)
    slopes = np.array([1.5, -2.0, 0.0, 0.3])
    corners = [slopes @ corner + 4 for corner in product((-2, 5), repeat=4)]
    value = ca.dot(ca.DM(slopes), u) + 4
    assert float(ca.evalf(infimum(value, u, box))) == pytest.approx(min(corners))
    assert float(ca.evalf(supremum(value, u, box))) == pytest.approx(max(corners))


def test_the_vtol_s_air_forces_point_the_right_way():
    robot = load_robot("vtol")
    rates = robot.flow(ca.SX(robot.state(theta=0.1, vx=20)), ca.SX.zeros(4), true=True)
    expected = [-0.54913, 0.21916, -6.08147]
    assert np.array(ca.evalf(rates)).ravel()[3:] == pytest.approx(expected, abs=1e-5)
