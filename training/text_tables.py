"""Tables of text, and estimates as their cells."""

from __future__ import annotations

from typing import NamedTuple

from driveagent.training.statistics import Estimate


class TextTable(NamedTuple):
    title: str
    # The first is the header.
    rows: list[tuple[str, ...]]
    # What a reader must know of its terms.
    note: str = ""


def percent(estimate: Estimate | None, digits: int = 1) -> str:
    """Formats an estimate as `12.3% (10.1-14.5)`."""
    if estimate is None:
        return "-"
    return f"{estimate.value:.{digits}%} ({estimate.low * 100:.{digits}f}-{estimate.high * 100:.{digits}f})"


def decimal(estimate: Estimate | None, digits: int) -> str:
    """Formats an estimate as `0.84 (0.80-0.88)`."""
    if estimate is None:
        return "-"
    return f"{estimate.value:.{digits}f} ({estimate.low:.{digits}f}-{estimate.high:.{digits}f})"
