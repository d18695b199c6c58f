"""A robot that sets every optional attribute, and is built as the built-in ones were."""

import casadi as ca

from oacbf_controller.barriers.distance import distance_barrier
from oacbf_controller.obstacles import Obstacle
from oacbf_controller.robot import DT, Target, bearing_error, clip
from oacbf_controller.systems.unicycle import Unicycle


class Rover(Unicycle):
    name = "rover"
    limits = {**Unicycle.limits, "a": (-1.0, 1.0)}
    gain_range = (Unicycle.gain_range[0], 0.4)
    dimensions, heading, trim, ground, substeps = 2, "theta", (0.0, 0.0), None, 2
    radius, margin, goal_tolerance, cruise_speed = 0.25, 0.03, 0.25, 0.9
    controller, horizon, order, construction, gain_count = "mpc", 8, 2, "held", 1
    state_weights, route_weights = (40, 40, 0.01, 10), (0, 0, 40, 40)
    rate_weights, input_weights, qp_weights = (0.5, 0.5), (1.0, 1.0), (1.0, 0.01)
    reach, look_ahead, stop_check, stop_time = 10.0, 0.5, True, 3.0
    update_period, certificate_horizon, search_steps = 0.25, 3.0, (300, 600)
    risk_decay, risk_eta, risk_beta = 3.0, 1.5, (0.7, 2.0)
    training_goals, training_starts = {}, {"v": (0.0, 0.9)}
    training_rollouts, calibration_rollouts = 500, 100
    drive, wheelbase, tilt, outline = "differential", 0.0, None, ((1, 0), (-1, 1), (-1, -1))
    suite_start, moving_obstacles, benchmark, qp_baselines = {"v": 0.1}, False, True, True
    baseline_gains = {"low": 0.03, "high": 0.3, "best": 0.1, "decay_qp": 2.0}

    def barrier(self, x, obstacle: Obstacle):
        return distance_barrier(x, obstacle._replace(radius=obstacle.radius + 0.01))

    def nominal(self, x, target: Target):
        return [target.speed - x.v, 2 * bearing_error(x, x.theta, target)]

    def track(self, x, velocity):
        return [(clip(velocity[0], *self.limits["v"]) - x.v) / DT, velocity[1]]

    def evasions(self, x):
        hardest = max(self.limits["omega"])
        return [[-x.v / DT, turn * ca.tanh(100 * x.v)] for turn in (0, hardest, -hardest)]
