"""From positions to contacts and cells, by a spatial index."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy  # which loads `spatial` and `cluster` at their first use

from launch.workloads.draws import spans, stream
from launch.workloads.intervals import Intervals
from protocol.errors import InputError
from protocol.tables import FloatArray, IdArray, IntArray

MAX_CONTACTS = 50_000_000
_STEPS_UNTIL_GONE = 10  # a few lost rows do not end a stop, and a user who has left meets nobody for long
_STOPS_AT_ONCE = 100_000  # in one k-d tree
_PAIRS_AT_ONCE = 10_000_000  # from one search, which bounds its memory
_PLACES_FOR_SITES = 20_000  # a sample, so that k-means takes no longer for a large file


@dataclass(frozen=True, slots=True)
class Stops:
    """From `start` until just before `end`, `user` was at `place`. A user's stops do not overlap."""

    user: IdArray
    start: FloatArray
    end: FloatArray
    place: FloatArray  # [stop, axis], in metres

    @classmethod
    def between(cls, user: IdArray, time: FloatArray, place: FloatArray, timeout: float | None) -> Self:
        """A user stays where a row says until that user's next row, but no longer than `timeout`.

        Nothing is interpolated, since that would move people by what they do later. The last rows of the
        file last for one usual step, which is the median time between a user's rows.
        """
        order = np.lexsort((time, user))
        user, time, place = user[order], time[order], place[order]
        following = np.where(np.append(user[1:] == user[:-1], False), np.roll(time, -1), np.inf)
        gaps = (following - time)[(following > time) & (following < np.inf)]
        step = float(np.median(gaps)) if len(gaps) else 1.0
        end = np.minimum(
            following, np.minimum(time + (timeout or _STEPS_UNTIL_GONE * step), time.max() + step)
        )
        lasts = end > time
        return cls(user[lasts], time[lasts], end[lasts], place[lasts])


def contacts_within(stops: Stops, distance: float) -> Intervals:
    """When two users were at most `distance` apart, each pair once.

    Time is cut into slices about as long as a stop. The slice is one more axis of a k-d tree, along which
    the slices lie out of each other's range, so one search finds the neighbors in many slices.
    """
    origin, length = stops.start.min(), float(np.mean(stops.end - stops.start))
    first = np.floor((stops.start - origin) / length).astype(np.int64)
    count = np.maximum(np.ceil((stops.end - origin) / length).astype(np.int64) - first, 1)
    stop, time_slice = np.repeat(np.arange(len(first)), count), spans(first, count)
    order = np.argsort(time_slice, kind="stable")
    stop, time_slice = stop[order], time_slice[order]
    cuts = np.unique(np.searchsorted(time_slice, time_slice[::_STOPS_AT_ONCE]))[1:]
    parts = list(zip(np.split(stop, cuts), np.split(time_slice, cuts), strict=True))
    found, total = [], 0
    while parts:
        stop, time_slice = parts.pop()
        tree = scipy.spatial.KDTree(
            np.column_stack([stops.place[stop], (time_slice - time_slice[0]) * (2 * distance + 1)])
        )
        if tree.count_neighbors(tree, distance) > 2 * _PAIRS_AT_ONCE + len(stop):
            parts += _halves(stop, time_slice, distance)
            continue
        found.append(_overlaps(stops, *stop[tree.query_pairs(distance, output_type="ndarray")].T))
        total += len(found[-1])
        if total > MAX_CONTACTS:
            raise _too_crowded(distance, f"{MAX_CONTACTS:,} contacts")
    return Intervals.join(found).merged()


def _halves(stop: IntArray, time_slice: IntArray, distance: float) -> list[tuple[IntArray, IntArray]]:
    if time_slice[0] == time_slice[-1]:
        raise _too_crowded(distance, f"{_PAIRS_AT_ONCE:,} pairs in range at once")
    cut = np.searchsorted(time_slice, (time_slice[0] + time_slice[-1]) // 2, side="right")
    return [(stop[:cut], time_slice[:cut]), (stop[cut:], time_slice[cut:])]


def _too_crowded(distance: float, limit: str) -> InputError:
    return InputError(
        f"workload.positions gives more than {limit}; set workload.d2d_range below {distance:g}"
    )


def _overlaps(stops: Stops, one: IntArray, other: IntArray) -> Intervals:
    start, end = (
        np.maximum(stops.start[one], stops.start[other]),
        np.minimum(stops.end[one], stops.end[other]),
    )
    a, b = stops.user[one], stops.user[other]
    return Intervals(np.minimum(a, b), np.maximum(a, b), start, end).take(start < end).merged()


def nearest_sites(stops: Stops, sites: FloatArray) -> Intervals:
    """For each stop, the site that is nearest."""
    return Intervals.of(stops.user, scipy.spatial.KDTree(sites).query(stops.place)[1], stops.start, stops.end)


def choose_sites(places: FloatArray, count: int, seed: int) -> FloatArray:
    """Up to `count` sites where the people are, by k-means."""
    draws = stream(seed, "sites")
    if len(places) > _PLACES_FOR_SITES:
        places = places[draws.choice(len(places), _PLACES_FOR_SITES, replace=False)]
    distinct = np.unique(places, axis=0)
    if len(distinct) <= count:
        return distinct
    middle = places.mean(axis=0)  # far from the origin, squares would lose the metres
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # a site may have nobody
        centres, _ = scipy.cluster.vq.kmeans2(places - middle, count, minit="++", seed=draws)
    return np.unique(centres + middle, axis=0)
