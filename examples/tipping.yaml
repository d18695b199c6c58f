system: tipping.py
waypoints: [[7.0, 0.0], [7.0, 4.0]]
obstacles:
  - {center: [4.0, 1.0], radius: 0.3}
  - {center: [4.0, -1.0], radius: 0.3}
