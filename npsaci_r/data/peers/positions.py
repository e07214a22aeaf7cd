"""Checks of where people are said to be: placeholders for no position, and which coordinate is which."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from npsaci_r.arrays import Array
from npsaci_r.data.parsing.text import name_words, rows_of
from npsaci_r.data.source import Source
from npsaci_r.messages import InputError, listing
from npsaci_r.text import Notice, Text

_LATITUDE = ("lat", "latitude", "latitud", "gpslat", "breite")
_LONGITUDE = ("lon", "long", "lng", "longitude", "longitud", "gpslon", "gpslong")
_NORTH = ("y", "north", "northing")
_POLAR = 72  # degrees of latitude, beyond which hardly anyone lives


def refuse_placeholders(names: Sequence[Hashable], points: Array, cluster: Array) -> None:
    """Refuse zeros that lie far from everyone else in their cluster, as a GPS device writes when it has no fix.

    Args:
        names: The two columns.
        points: Each row's position, as (rows, 2).
        cluster: Each row's cluster; -1 for those who are not kept.
    """
    is_placed = (cluster >= 0) & np.isfinite(points).all(axis=1)
    has_zero = is_placed & (points == 0).any(axis=1)
    is_sound = is_placed & ~has_zero
    if not has_zero.any() or not is_sound.any():
        return
    centres = pd.DataFrame(points[is_sound]).groupby(cluster[is_sound]).median().reindex(cluster).to_numpy()
    from_centre = np.hypot(*(points - centres).T)
    # Only the coordinate that is 0 is in question: on a grid, a row of plots may well lie along an axis.
    lowest = points[is_sound].min(axis=0)
    highest = points[is_sound].max(axis=0)
    span = np.hypot(*(highest - lowest))
    beyond_everyone = np.where(points == 0, np.maximum(lowest, -highest), 0).max(axis=1)
    spread = np.quantile(from_centre[is_sound], 0.95)
    is_far = (beyond_everyone > span) | ((from_centre > 20 * spread) & (spread > 0))
    in_a_cluster_without_fix = np.isnan(from_centre) & (points == 0).all(axis=1)
    if np.hypot(*points[is_sound].T).min() > 20 * spread > 0 and in_a_cluster_without_fix.sum() > 1:
        is_far |= in_a_cluster_without_fix
    is_placeholder = has_zero & is_far & (span > 0)
    if is_placeholder.any():
        template = (
            "{names} put {count:,} people at 0 ({rows}), far from the others, as a GPS device does when it has no fix. "
            "They would be one another's peers, and no one else's. Correct those, or make them missing with "
            "`na_values={codes!r}` (--na-values)."
        )
        codes = {name: [0] for name in names}
        count = is_placeholder.sum()
        raise InputError(Text(template, names=listing(names), count=count, rows=rows_of(is_placeholder), codes=codes))


def exchanged_in_some_rows(names: Sequence[Hashable], points: Array, cluster: Array) -> Notice | None:
    """Return a warning of rows that lie far from their cluster, but would lie in it with their coordinates swapped.

    Args:
        names: The two columns.
        points: Each row's position, as (rows, 2).
        cluster: Each row's cluster; -1 for those who are not kept.
    """
    is_placed = (cluster >= 0) & np.isfinite(points).all(axis=1)
    centres = pd.DataFrame(points[is_placed]).groupby(cluster[is_placed]).median().reindex(cluster).to_numpy()
    from_centre = np.hypot(*(points - centres).T)
    is_apart = is_placed & (from_centre > 0)
    if not is_apart.any():
        return None
    spread = np.median(from_centre[is_apart])
    if_exchanged = np.hypot(*(points[:, ::-1] - centres).T)
    is_exchanged = is_apart & (from_centre > 100 * spread) & (if_exchanged < 10 * spread)
    if not is_exchanged.any():
        return None
    template = (
        "{names} seem to be swapped in {rows}: those people lie far from their <cluster>, and would lie in it the "
        "other way round. They are not found as their neighbours' peers. Correct those rows."
    )
    return Notice("rows-with-swapped-coordinates", template, names=listing(names), rows=rows_of(is_exchanged))


def longitude_and_latitude(source: Source, names: Sequence[Hashable], points: Array) -> tuple[Array, Array]:
    """Return two columns of degrees in that order. Columns that are named the other way round are taken at their word.

    Args:
        source: Collects any doubt about the order.
        names: The two columns.
        points: Each row's position, as (rows, 2).
    """
    first, second = names
    longitude, latitude = points.T
    latitude_name = second
    if (_is_latitude(first) and not _is_latitude(second)) or (_is_longitude(second) and not _is_longitude(first)):
        latitude, longitude = points.T
        latitude_name = first
    is_outside = (np.abs(latitude) > 90) | (np.abs(longitude) > 360)
    if is_outside.any():
        template = (
            "With `degrees=True`, {names} must be longitude and latitude, in that order, but they are out of range in "
            "{rows}."
        )
        raise InputError(Text(template, names=listing(names), rows=rows_of(is_outside)))

    swapped = " If the two are swapped, distances from east to west are wrong: give `Nearby` the longitude first."
    if np.nanmedian(np.abs(latitude)) > _POLAR:
        template = "Read {name!r} as the latitude, which puts most people near a pole, at about {degrees:.0f} degrees."
        notice = Notice("swapped-coordinates", template + swapped, name=latitude_name, degrees=np.nanmedian(latitude))
        source.notices.append(notice)
    elif latitude_name == second and _has_word(first, _NORTH) and not _has_word(second, _NORTH):
        template = "Read {name!r} as the longitude, although its name suggests the latitude."
        source.notices.append(Notice("swapped-coordinates", template + swapped, name=first))
    elif not any(_is_latitude(name) or _is_longitude(name) for name in names):
        template = "Read {first} as the longitude, and {second} as the latitude."
        source.notes.append(Notice("order-of-coordinates", template, first=first, second=second))
    return longitude, latitude


def are_named_as_degrees(names: Sequence[Hashable]) -> bool:
    """Return whether the `names` of two columns say that they are a longitude and a latitude."""
    return any(map(_is_latitude, names)) and any(map(_is_longitude, names))


def _is_latitude(name: Hashable) -> bool:
    return _has_word(name, _LATITUDE) or "latitude" in str(name).lower() or str(name).lower().endswith("lat")


def _is_longitude(name: Hashable) -> bool:
    return _has_word(name, _LONGITUDE) or "longitude" in str(name).lower() or str(name).lower().endswith("lon")


def _has_word(name: Hashable, words: Sequence[str]) -> bool:
    return not set(name_words(name)).isdisjoint(words)
