"""Obstacles and paths in the plane."""
