# A robot crosses a square on which made-up people walk, turn and pause, and take no notice of it.
system: unicycle
start: {x: -6.0, y: -1.0, theta: 0.2}
waypoints: [[6.0, 1.0]]
time_limit: 60
robot:
  limits: {v: [-0.5, 1.2], a: [-1.5, 1.5], omega: [-1.5, 1.5]}
tracks: {seed: 1, arrivals: 0.7}
