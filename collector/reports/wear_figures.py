"""Checks a flash drive's wear against the other figures of its report, as some firmware makes it up."""

from __future__ import annotations

import math
from typing import NamedTuple

from driveagent.collector.signals import Signals

# In percent of the rated endurance.
_WORN, _FRESH = 90, 10
# The highest value of the standard statistic, at which some controllers leave it for good.
_STUCK = 255
# In times that the whole drive was written. The weakest flash is rated for about 100.
_MANY_WRITES, _FEW_WRITES = 100, 5
_FEW_HOURS = 720


class Wear(NamedTuple):
    """The wear to believe, if any, and a clause on the figures that contradict each other."""

    percent: float | None
    contradiction: str | None = None


def sata_wear(standard: float | None, gauge: float | None, signals: Signals, capacity: int | None) -> Wear:
    """A SATA SSD's wear, from the standard statistic or else its maker's own gauge.

    Its count of bytes often wraps or has the wrong unit, so that alone contradicts nothing.
    """
    if standard is None or (standard == _STUCK and (gauge or 0) < _WORN):
        return Wear(gauge)
    if gauge is not None:
        low, high = sorted((standard, gauge))
        if low <= _FRESH and high >= _WORN and (_drive_writes(signals, capacity) or 0) < _MANY_WRITES:
            figures = f"wear {standard:g}% by its statistics and {gauge:g}% by its own gauge"
            return Wear(low, figures + _after_writes(signals))
    elif signals.get("power_on_hours", _FEW_HOURS) < _FEW_HOURS:
        return wear_by_writes(standard, signals, capacity)
    return Wear(standard)


def wear_by_writes(wear: float | None, signals: Signals, capacity: int | None) -> Wear:
    """A drive's wear, unless far too little was written to cause it."""
    writes = _drive_writes(signals, capacity)
    if wear is not None and wear >= _WORN and writes is not None and writes < _FEW_WRITES:
        return Wear(None, f"wear {wear:g}%{_after_writes(signals)}")
    return Wear(wear)


def _drive_writes(signals: Signals, capacity: int | None) -> float | None:
    """How many times the whole drive was written. None where it does not say."""
    written = signals.get("written_bytes")
    return written / capacity if written and capacity else None


def _after_writes(signals: Signals) -> str:
    written = signals.get("written_bytes")
    return f", with only {math.ceil(written / 1e9):,} GB written" if written else ""
