"""Users' positions in metres, from metres or from degrees."""

from pathlib import Path

import numpy as np

from ...kernels.channel import MIN_DISTANCE_M
from ...support.arrays import Floats
from ..formats.text import note, refuse_implausible

# The Earth's ellipsoid in WGS 84.
_EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
# This far from the point of contact, a tangent plane shortens distances by about 0.1%.
FARTHEST_M = 300_000.0
# As degrees, this extent is about 5 km. As metres it is 5 cm, which is too small for a network.
_WIDEST_CELL_DEG = 0.05


def from_metres(path: Path, x_m: Floats, y_m: Floats, as_written: bool) -> Floats:
    """The (K, 2) positions. If all lie within a metre, a wrong unit is noted or refused."""
    position_m = np.column_stack((x_m, y_m))
    extent_m = np.ptp(position_m, axis=0).max()
    if 0.0 < extent_m <= MIN_DISTANCE_M:
        doubt = (
            "x_m and y_m put all users within a metre of each other. If they are degrees, name the "
            "columns lat and lon; if they are kilometres or fractions, convert them to metres"
        )
        nearer, farther = np.sort(np.abs(position_m).max(axis=0))
        if extent_m <= _WIDEST_CELL_DEG and nearer <= 90.0 and 1.0 < farther <= 360.0:
            refuse_implausible(f"{path}: {doubt}", "if they are metres", as_written)
        note(path, doubt)
    return position_m


def from_degrees(path: Path, latitude: Floats, longitude: Floats, as_written: bool) -> Floats:
    """(K, 2) metres east and north. Users who are too far apart for one plane are refused."""
    position_m, distance_m = project(path, latitude, longitude)
    farthest_m = distance_m.max()
    if farthest_m > FARTHEST_M:
        refuse_implausible(
            f"{path}: lat and lon put a user {farthest_m / 1e3:,.0f} km from the middle, and the "
            f"limit is {FARTHEST_M / 1e3:g} km. They must be degrees; metres go under x_m and y_m",
            "if they are degrees, and distorted distances will do",
            as_written,
        )
    return position_m


def project(path: Path, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """(K, 2) metres east and north of the users' middle, and (K,) the true distances from it.

    The users are placed in Earth-centred coordinates, and projected on the local east and north.
    """
    north = np.radians(latitude)
    east = np.radians(longitude)
    up = np.column_stack(
        (np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north))
    )
    radius_m = _EQUATOR_RADIUS_M / np.sqrt(1.0 - _ECCENTRICITY_SQUARED * np.sin(north) ** 2)
    geocentric_m = up * radius_m[:, None] * [1.0, 1.0, 1.0 - _ECCENTRICITY_SQUARED]
    offset_m = geocentric_m - geocentric_m.mean(axis=0)
    x, y, z = up.mean(axis=0)
    heading = np.arctan2(y, x)
    eastward = np.array([-np.sin(heading), np.cos(heading), 0.0])
    northward = np.cross([x, y, z], eastward)
    note(path, "lat and lon are projected to metres east and north of the users' middle")
    axes = np.column_stack((eastward, northward / np.linalg.norm(northward)))
    return offset_m @ axes, np.linalg.norm(offset_m, axis=1)
