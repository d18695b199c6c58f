"""Released name of `robots.base`."""

from oacbf_controller.robots.base import *  # noqa: F403
