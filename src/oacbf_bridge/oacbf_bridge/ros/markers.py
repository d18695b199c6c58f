"""A picture as RViz's markers. The plane of the obstacles is RViz's x-y plane."""

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from oacbf_bridge.view.picture import COLOURS, Shape

_KINDS = {"line": Marker.LINE_STRIP, "segments": Marker.LINE_LIST, "text": Marker.TEXT_VIEW_FACING}
_SMALL = 0.06  # m of radius up to which discs share one marker
_IN_THE_PLANE = ("obstacles", "holding", "unseen", "velocities")


def marker_array(
    shapes: list[Shape], header: Header, size: float, height: float = 0.0
) -> MarkerArray:
    """It replaces the last. `size` is the robot's radius, and `height` its altitude, m."""
    markers = [Marker(header=header, action=Marker.DELETEALL)]

    def add(shape: Shape, kind: int, scale: tuple[float, ...], **fields: object) -> Marker:
        marker = Marker(header=header, ns=shape.name, id=len(markers), type=kind, **fields)
        marker.color = ColorRGBA(**dict(zip("rgba", COLOURS[shape.name], strict=True)))
        marker.scale = Vector3(**dict(zip("xyz", map(float, scale), strict=True)))
        marker.pose.position.z = 0.0 if shape.name in _IN_THE_PLANE else float(height)
        markers.append(marker)
        return marker

    for shape in shapes:
        if shape.kind == "text":
            place = add(shape, _KINDS["text"], (0, 0, 0.6 * size), text=shape.text).pose.position
            place.x, place.y = shape.rows[0].tolist()
        elif shape.kind != "discs":
            add(shape, _KINDS[shape.kind], (size / 8, 0, 0), points=_points(shape.rows))
        else:
            small = shape.rows[:, 2] <= _SMALL
            if small.any():
                width = max(2 * shape.rows[small, 2].max(), 0.02)
                add(shape, Marker.SPHERE_LIST, (width,) * 3, points=_points(shape.rows[small]))
            tall = max(2 * abs(height), 0.2) if shape.name in _IN_THE_PLANE else 0.02
            for x, y, radius in shape.rows[~small].tolist():
                place = add(shape, Marker.CYLINDER, (2 * radius, 2 * radius, tall)).pose.position
                place.x, place.y, place.z = x, y, place.z + tall / 2
    return MarkerArray(markers=markers)


def _points(rows: np.ndarray) -> list[Point]:
    return [Point(x=x, y=y) for x, y in rows[:, :2].astype(float).tolist()]
