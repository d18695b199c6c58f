"""The engine in C: generated from the robot, compiled once, and called through ctypes."""
