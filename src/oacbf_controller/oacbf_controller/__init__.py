"""Robots, barriers, safety controllers and routes.

Internal: the supported Python interface is the `oacbf` module.
"""

VERSION = "0.2.0"
__all__: list[str] = []
