system: unicycle
start: {x: 0.0, y: 0.0, theta: 0.2}
waypoints: [[1.5, 0.0], [3.5, 0.0]]
time_limit: 40
goal_tolerance: 0.3
route: false
robot: {radius: 0.25, limits: {v: [-0.5, 0.8]}}
obstacles:
  - {center: [2.2, 0.9], radius: 0.4}
  - {center: [7.0, -3.0], radius: 0.3, velocity: [0.0, 0.3]}
