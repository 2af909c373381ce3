"""Signals that several of a campaign's stars have at once. Each row is one line of its table of candidates."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from .._search.candidate import OFF_TARGET

_FEWEST_OTHERS = 2  # with one, either star may be the true source
_BY_CHANCE = 0.01  # that so many of the season's other events fall at one time
_APART = 0.04  # degrees; nearer stars may hold each other's light


def sharing(rows: list[dict[str, Any]]) -> list[list[int]]:
    """For each row, the rows of other stars whose events are the same all through the data.

    Their periods are equal, or one is twice the other, as when only one of them shows a binary's secondary.
    """
    t0, duration, transits = (np.array([row[name] for row in rows], float) for name in ("t0", "duration", "transits"))
    t0 += [row["offset"] for row in rows]
    period = np.array([row["period"] or np.nan for row in rows], float)
    star = np.unique([str(row["id"] or row["file"]) for row in rows], return_inverse=True)[1]
    shared = []
    for i in range(len(rows)):
        reach, lag = (duration + duration[i]) / 4, np.abs(t0 - t0[i])
        if np.isnan(period[i]):  # among many stars some events coincide, so these must also be alike
            same = np.isnan(period) & (lag < reach / 2) & (np.abs(np.log(duration / duration[i])) < 0.4)
        else:
            short, long = np.minimum(period, period[i]), np.maximum(period, period[i])
            order = np.clip(np.rint(long / short), 1, 2)
            drift = np.abs(long / order - short) * np.maximum(transits, transits[i]) / 2
            span = np.maximum(transits * period, transits[i] * period[i])
            same = (drift < reach) & (np.abs((lag + short / 2) % short - short / 2) < reach) & (lag < 2 * span)
        shared.append(np.flatnonzero(same & (star != star[i])).tolist())
    return shared


def shared_events(rows: list[dict[str, Any]]) -> list[tuple[float, list[int]]]:
    """For each row, the time of an event that is the spacecraft's, and the rows of the other stars that have it.

    They need only overlap, since one disturbance takes another shape in each star. The list is empty if they are no
    more than chance gives among so many stars.
    """
    seasons: dict[object, list[tuple[int, float]]] = defaultdict(list)
    for number, row in enumerate(rows):
        if (target := row["target"]) and row["verdict"] != OFF_TARGET:
            seasons[target.mission.name, target.season] += [(number, time) for time in row["events"]]
    shared: list[tuple[float, list[int]]] = [(math.nan, []) for _ in rows]
    for events in seasons.values():
        times, durations = np.array([[time, rows[number]["duration"]] for number, time in events]).reshape(-1, 2).T
        for (number, time), duration in zip(events, durations, strict=True):
            row, reach = rows[number], (durations + duration) / 2
            others = (events[i][0] for i in np.flatnonzero(np.abs(times - time) < reach))
            far = {rows[other]["file"]: other for other in others if _are_apart(row, rows[other])}
            expected = 2 * (reach.sum() - duration) / row["span"]
            if len(far) >= _FEWEST_OTHERS and _poisson_tail(len(far), expected) < _BY_CHANCE:
                shared[number] = time, list(far.values())
    return shared


def _are_apart(row: dict[str, Any], other: dict[str, Any]) -> bool:
    one, two = row["target"], other["target"]
    return row["file"] != other["file"] and not one.same_star(two) and not one.separation(two) < _APART


def _poisson_tail(count: int, mean: float) -> float:
    from scipy.special import gammainc

    return float(gammainc(count, mean))
