# The example robot rounds some buoys, and comes back to a jetty.
system: hovercraft.py
waypoints: [[9.0, 0.5], [4.0, 3.5]]
obstacles:
  - {center: [2.5, 0.4], radius: 0.5}
  - {center: [5.0, -0.9], radius: 0.6}
  - {center: [6.6, 1.3], radius: 0.5}
  - {center: [7.5, 5.0], radius: 0.3, velocity: [-0.1, -0.15]}
