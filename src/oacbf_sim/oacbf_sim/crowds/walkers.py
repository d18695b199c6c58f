"""A made-up crowd on a square: people alone and in groups, who avoid each other, turn and pause."""

import numpy as np

SAMPLE = 0.4  # s between a track's points, as in the ETH and UCY recordings
_STEP = 0.1  # s


def make_crowd(seed: int, seconds: float, arrivals: float, size: float = 14.0) -> list[np.ndarray]:
    """For each person, rows of (time, x, y). `arrivals` is the groups that enter a second.

    The square is `size` metres wide and centred on the origin. It is already busy at time 0.
    """
    rng = np.random.default_rng([7, seed])
    place, velocity, goal = np.zeros((3, 0), complex)
    pace, paused_until, number = np.zeros(0), np.zeros(0), np.zeros(0, int)
    rows: list[np.ndarray] = []
    for step in range(round(-25 / _STEP), round(seconds / _STEP) + 1):
        time = step * _STEP
        if rng.random() < arrivals * _STEP:
            count, side = (
                rng.choice([1, 1, 2, 2, 3]),
                np.exp(1j * (rng.choice([0, 0, 1]) + 2 * rng.integers(2)) * np.pi / 2),
            )
            ends = side * size / 2 * (np.array([-1, 1]) + 1j * rng.uniform(-0.7, 0.7, 2))
            abreast, speed = 0.7j * side * np.arange(count), np.clip(rng.normal(1.1, 0.3), 0.4, 1.9)
            place, goal = np.append(place, ends[0] + abreast), np.append(goal, ends[1] + abreast)
            velocity, pace = (
                np.append(velocity, [speed * side] * count),
                np.append(pace, [speed] * count),
            )
            paused_until = np.append(paused_until, [-np.inf] * count)
            number = np.append(number, 3 * (step + 1000) + np.arange(count))
        chance = rng.random(len(place))
        paused_until[chance < _STEP / 60] = time + rng.uniform(2, 15)
        goal[chance > 1 - _STEP / 30] *= np.exp(1j * rng.normal(0, 0.8))
        wanted = pace * (time > paused_until) * np.exp(1j * np.angle(goal - place))
        apart = place[:, None] - place + 0.6 * (velocity[:, None] - velocity)
        push = (
            2.0 * apart / (abs(apart) + 1e-9) * np.exp((0.45 - abs(apart)) / 0.25).clip(max=1)
        ).sum(axis=1)
        sway = (time > paused_until) * 1.0 * (rng.normal(size=(len(place), 2)) @ [1, 1j])
        velocity += _STEP * ((wanted - velocity) / 0.7 + push + sway)
        place += _STEP * velocity
        if time >= 0 and step % round(SAMPLE / _STEP) == 0:
            rows.append(
                np.column_stack([number, np.full(len(place), time), place.real, place.imag])
            )
        stays = abs(goal - place) > 0.7
        place, velocity, goal, pace, paused_until, number = (
            each[stays] for each in (place, velocity, goal, pace, paused_until, number)
        )
    table = np.vstack(rows).round(2)
    return [table[table[:, 0] == person, 1:] for person in np.unique(table[:, 0])]
