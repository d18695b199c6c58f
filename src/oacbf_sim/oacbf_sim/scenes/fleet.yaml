# Four robots swap places. Each has its own filter, and they do not communicate.
system: unicycle
time_limit: 60
robots:
  - {name: east, start: {x: 4.0, theta: 3.1416}, waypoints: [[-4.0, 0.0]]}
  - {name: north, start: {y: 4.0, theta: -1.5708}, waypoints: [[0.0, -4.0]]}
  - {name: west, start: {x: -4.0}, waypoints: [[4.0, 0.0]]}
  - {name: south, start: {y: -4.0, theta: 1.5708}, waypoints: [[0.0, 4.0]]}
