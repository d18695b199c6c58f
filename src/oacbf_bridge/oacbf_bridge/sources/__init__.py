"""Sensors. Each kind turns its reading into points and the space that it saw free."""
