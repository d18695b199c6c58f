# A mecanum base with a rectangular body crosses a store room.
system: omni
start: {x: 0.0, y: 0.0, theta: 0.6}
waypoints: [[10.0, 0.4]]
robot:
  footprint: [[0.35, 0.22], [-0.35, 0.22], [-0.35, -0.22], [0.35, -0.22]]
obstacles:
  - {center: [2.4, 0.5], radius: 0.5}
  - {center: [3.0, -1.6], radius: 0.45}
  - {center: [5.0, -0.6], radius: 0.55}
  - {center: [5.1, 1.5], radius: 0.5}
  - {center: [7.4, 0.9], radius: 0.6}
  - {center: [7.9, -1.3], radius: 0.4}
