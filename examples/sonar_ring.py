"""A new sensor: a ring of sonars that report centimetres, and a robot that drives by it alone.

python examples/sonar_ring.py
"""

import numpy as np

from oacbf import DT, Observation, Pilot, Source

BEARINGS = np.linspace(0, 2 * np.pi, 72, endpoint=False)
NO_ECHO = 400  # cm


class SonarRing(Source):
    def observe(self, reading: np.ndarray) -> Observation:
        """Points where there was an echo, and the space before each as free."""
        ranges = reading / 100
        points = ranges[:, None] * np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS)])
        step = BEARINGS[1] / 5  # five rays stand for each sonar's cone
        return Observation(points[reading < NO_ECHO], ranges.repeat(5), -2 * step, step)


def ping(position: complex, yaw: float, pillar: complex, radius: float) -> np.ndarray:
    """What the ring reports of one round pillar."""
    seen = (pillar - position) * np.exp(-1j * (yaw + BEARINGS))
    hit = (seen.real > 0) & (abs(seen.imag) < radius)
    return np.where(hit, 100 * (seen.real - np.sqrt(abs(radius**2 - seen.imag**2))), NO_ECHO)


def main() -> None:
    pilot = Pilot("unicycle", observation_sources=["sonar"])
    pilot.add_source("sonar", SonarRing())
    pilot.go_to(5.0, 0.0)
    position, yaw, twist, pillar, gap = 0j, 0.0, (0.0, 0.0, 0.0), 2.5 + 0.1j, np.inf
    for now in np.arange(0, 30, DT):
        pilot.on_odometry(now, (position.real, position.imag, yaw), twist)
        pilot.on_reading(now, ping(position, yaw, pillar, 0.5), source="sonar")
        answer = pilot.step(now)
        if answer.arrived:
            print(f"arrived after {now:.1f} s, with {gap:.2f} m to spare")
            return
        twist = answer.twist or (0.0, 0.0, 0.0)
        position, yaw = position + DT * twist[0] * np.exp(1j * yaw), yaw + DT * twist[2]
        gap = min(gap, abs(pillar - position) - 0.5 - 0.3)
    raise SystemExit("did not arrive")


if __name__ == "__main__":
    main()
