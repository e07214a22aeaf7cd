"""Peers who live within a distance."""

import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array
from npsaci_r.data import roles
from npsaci_r.data.columns import Columns
from npsaci_r.data.peers.base import Pairs, Peers, require_room
from npsaci_r.data.peers.positions import (
    are_named_as_degrees,
    exchanged_in_some_rows,
    longitude_and_latitude,
    refuse_placeholders,
)
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing, require_flag
from npsaci_r.text import Notice, Text

_EARTH_RADIUS = 6_371_008.8  # metres
_GPS_ERROR = 5  # metres
_ROUNDING = 1e-9  # someone at exactly the distance is a peer


@dataclass(frozen=True)
class Nearby(Peers):
    """A person's peers are those in their cluster who are within a distance.

    Args:
        coordinates: The two columns of each person's position.
        distance: The greatest distance to a peer, in the unit of the coordinates; with `degrees`, in metres.
        degrees: Whether the coordinates are longitude and latitude. Distances are then along the globe.
    """

    coordinates: Sequence[Hashable]
    distance: float
    degrees: bool = False

    _advice_without_links = Text("Is the distance in the unit of the coordinates, or in metres with `degrees=True`?")

    def __post_init__(self) -> None:
        if not isinstance(self.coordinates, list | tuple) or len(self.coordinates) != 2:
            template = "`Nearby` needs two columns of coordinates, as in `['x', 'y']`, not {given!r}."
            if isinstance(self.coordinates, str):
                template += " From a column of geometry, first make a column for each coordinate."
            raise InputError(Text(template, given=self.coordinates))
        is_number = isinstance(self.distance, numbers.Real) and not isinstance(self.distance, bool)
        if not is_number or not 0 < self.distance < np.inf:
            template = "The distance of `Nearby` must be a positive number, not {given!r}."
            raise InputError(Text(template, given=self.distance))
        require_flag("degrees", self.degrees)

    @property
    def columns(self) -> list[Hashable]:
        return list(self.coordinates)

    def describe(self) -> str:
        if self.degrees:
            return f"those within {self.distance:,g} metres"
        return f"those within a distance of {self.distance:,g}"

    def _pairs(self, source: Source, columns: Columns, cluster: Array) -> Pairs:
        points = roles.COORDINATES.read(source, self.coordinates)
        rows = np.flatnonzero((cluster >= 0) & np.isfinite(points).all(axis=1))
        refuse_placeholders(self.coordinates, points, cluster)
        source.warn(self.coordinates[0], exchanged_in_some_rows(self.coordinates, points, cluster))
        if self.degrees:
            self._doubt_metres(source)
            points = _on_the_unit_sphere(*longitude_and_latitude(source, self.coordinates, points))
            radius = _chord(self.distance)
        else:
            self._doubt_plane(source, points[rows])
            radius = float(self.distance)
        pairs = _pairs_within(radius * (1 + _ROUNDING), points[rows], cluster[rows])
        return Pairs(rows[pairs.person], rows[pairs.peer], pairs.between_clusters)

    def _doubt_metres(self, source: Source) -> None:
        if self.distance < _GPS_ERROR:
            template = (
                "With `degrees=True` the distance is in metres, and {distance:g} is less than the error of a GPS "
                "device, so only people at the very same spot are peers. If it is in kilometres or degrees, convert it."
            )
            source.notices.append(Notice("tiny-distance", template, distance=self.distance))

    def _doubt_plane(self, source: Source, points: Array) -> None:
        """Refuse or doubt coordinates that look like degrees, but are not said to be."""
        if np.abs(points).max() > 180:
            return
        values = {"distance": self.distance, "names": listing(self.coordinates)}
        advice = " If they are, give `degrees=True` to `Nearby`; the distance is then in metres."
        diagonal = np.hypot(*np.ptp(points, axis=0))
        if self.distance >= max(10, 2 * diagonal):
            template = (
                "A distance of {distance:g} spans all the points of {names}, which look like longitude and latitude."
            )
            raise InputError(Text(template + advice, **values))
        if are_named_as_degrees(self.coordinates):
            template = (
                "The distance of {distance:g} was read in the unit of {names}, which look like longitude and latitude."
            )
            source.notices.append(Notice("distance-in-degrees", template + advice, **values))


def _on_the_unit_sphere(longitude: Array, latitude: Array) -> Array:
    """Return positions in degrees as (rows, 3) points, between which straight lines rank distances on the globe."""
    east = np.radians(longitude)
    north = np.radians(latitude)
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _chord(metres: float) -> float:
    """Return the length of the straight line, through the unit sphere, that spans this distance on the globe."""
    angle = min(metres / _EARTH_RADIUS, np.pi)
    return float(2 * np.sin(angle / 2))


def _pairs_within(radius: float, points: Array, cluster: Array) -> Pairs:
    """Return the pairs of points, in both directions, that are in one cluster and at most `radius` apart."""
    from scipy.spatial import KDTree

    # A further coordinate keeps the clusters out of one another's reach.
    by_cluster = KDTree(np.column_stack([points, 3 * radius * cluster]))
    within_clusters = by_cluster.count_neighbors(by_cluster, radius) - len(points)
    require_room(within_clusters)
    first, second = by_cluster.query_pairs(radius, output_type="ndarray").T

    everyone = KDTree(points)
    in_all = everyone.count_neighbors(everyone, radius) - len(points)
    return Pairs(np.append(first, second), np.append(second, first), int(in_all - within_clusters))
