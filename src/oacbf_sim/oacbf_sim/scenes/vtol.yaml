# The paper's case study: a quadplane leaves cruise, passes under a balloon and over a wall, and
# lands behind it. The discs lie as in its authors' library, tkkim-robot/safe_control.
system: vtol
start: {x: 2.0, z: 10.0, vx: 20.0}
waypoints: [[70.0, 10.0], [70.0, 0.5]]
time_limit: 30
obstacles:
  - {center: [60.0, 12.0], radius: 1.5}
  - {center: [67.0, 6.0], radius: 0.5}
  - {center: [67.0, 7.0], radius: 0.5}
  - {center: [67.0, 8.0], radius: 0.5}
  - {center: [67.0, 9.0], radius: 0.5}
  - {center: [73.0, 1.0], radius: 0.5}
  - {center: [73.0, 2.0], radius: 0.5}
  - {center: [73.0, 3.0], radius: 0.5}
  - {center: [73.0, 4.0], radius: 0.5}
  - {center: [73.0, 5.0], radius: 0.5}
  - {center: [73.0, 6.0], radius: 0.5}
  - {center: [73.0, 7.0], radius: 0.5}
  - {center: [73.0, 8.0], radius: 0.5}
  - {center: [73.0, 9.0], radius: 0.5}
  - {center: [73.0, 10.0], radius: 0.5}
  - {center: [73.0, 11.0], radius: 0.5}
  - {center: [73.0, 12.0], radius: 0.5}
  - {center: [73.0, 13.0], radius: 0.5}
  - {center: [73.0, 14.0], radius: 0.5}
  - {center: [73.0, 15.0], radius: 0.5}
