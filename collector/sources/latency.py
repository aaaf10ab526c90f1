"""Finds a drive that is often far slower than others of its model on this host, under a similar load."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from driveagent.support.clock import DAY, HOUR

SLOW_RATIO = 2
# How far back slowness counts, in time for which the drive could be compared.
COMPARED_HOURS = 24
LEAST_PEERS = 2
# Fewer requests than this between two polls say little, and a disk's spin-up would outweigh them.
LEAST_REQUESTS = 1000
# Loads are similar within this factor in requests and in bytes, and this difference in the share of reads.
SIMILAR_FACTOR, SIMILAR_READ_SHARE = 2, 0.25
# Differences far below this are noise, whatever their ratio.
LEAST_LATENCY_MS = 0.1
# A slow period that cannot be checked for this long is forgotten.
SLOW_PERIOD_EXPIRES_SECONDS = 7 * DAY
# Only the nearest in load are compared, so that the work grows no faster than the host.
_NEIGHBOURS = 8


class Load(NamedTuple):
    """One drive's I/O between two polls."""

    seconds: float
    reads: int
    writes: int
    read_bytes: int
    written_bytes: int
    waited_ms: int

    @property
    def requests(self) -> int:
        return self.reads + self.writes

    @property
    def latency_ms(self) -> float:
        return self.waited_ms / self.requests


class SlowPeriod(NamedTuple):
    """When a drive was far slower than similar drives, within the last hours that could be compared."""

    # How long it was slow in all, and its ratio at the last comparison.
    seconds: float
    ratio: float
    unchecked_seconds: float = 0
    # The seconds of each span and whether it was slow, the newest first. 0.2.0 stored none.
    spans: Sequence[tuple[float, bool]] = ()


class _Profile(NamedTuple):
    """One drive's load and latency, for comparing it with other drives."""

    requests: int
    bytes: int
    read_share: float
    latency_ms: float
    drive: str


def latency_ratios(loads: Mapping[str, Load], models: Mapping[str, str | None]) -> dict[str, float]:
    """Each drive's latency over the median of similar drives, where there are enough of them."""
    from statistics import median_high  # loads decimal and random, which only this optional source needs

    by_model = defaultdict(list)
    for drive, load in loads.items():
        if load.requests >= LEAST_REQUESTS and models[drive]:
            traffic, latency = load.read_bytes + load.written_bytes, max(load.latency_ms, LEAST_LATENCY_MS)
            by_model[models[drive]].append(
                _Profile(load.requests, traffic, load.reads / load.requests, latency, drive)
            )
    ratios = {}
    for profiles in by_model.values():
        profiles.sort()
        for index, own in enumerate(profiles):
            near = profiles[max(0, index - _NEIGHBOURS) : index + _NEIGHBOURS + 1]
            peers = [other.latency_ms for other in near if other is not own and _is_similar(own, other)]
            if len(peers) >= LEAST_PEERS:
                ratios[own.drive] = round(own.latency_ms / median_high(peers), 1)
    return ratios


def follow_slow_period(
    stored: Sequence[Any] | None, ratio: float | None, seconds: float
) -> SlowPeriod | None:
    """Adds the `seconds` since the last poll to a drive's slow period. None once no slow time is left in it.

    Without a ratio the period is kept as it is, until it expires.
    """
    period = SlowPeriod(*stored) if stored else None
    if ratio is None:
        if period and (unchecked := period.unchecked_seconds + max(seconds, 0)) < SLOW_PERIOD_EXPIRES_SECONDS:
            return period._replace(unchecked_seconds=unchecked)
        return None
    earlier = (period.spans or [(period.seconds, True)]) if period else ()
    spans = _latest([(seconds, ratio >= SLOW_RATIO), *earlier])
    slow = sum(length for length, is_slow in spans if is_slow)
    return SlowPeriod(slow, ratio, spans=spans) if slow else None


def _latest(spans: Sequence[tuple[float, bool]]) -> list[tuple[float, bool]]:
    """The first COMPARED_HOURS of the spans, with neighbours of one kind joined."""
    kept, left = [], float(COMPARED_HOURS * HOUR)
    for is_slow, alike in groupby(spans, key=lambda span: span[1]):
        if length := min(left, sum(seconds for seconds, _ in alike)):
            kept.append((length, is_slow))
            left -= length
    return kept


def _is_similar(one: _Profile, other: _Profile) -> bool:
    """Whether two drives are under a similar load."""
    return (
        one.requests / SIMILAR_FACTOR <= other.requests <= one.requests * SIMILAR_FACTOR
        and one.bytes / SIMILAR_FACTOR <= other.bytes <= one.bytes * SIMILAR_FACTOR
        and abs(one.read_share - other.read_share) <= SIMILAR_READ_SHARE
    )
