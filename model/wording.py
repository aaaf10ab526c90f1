"""Numbers and their changes, in plain words."""

from __future__ import annotations

import math

from driveagent.collector.reports.ata_attributes import ATTRIBUTES
from driveagent.collector.signals import ERROR_COUNTS, SIGNALS
from driveagent.model.features import since_baseline
from driveagent.model.history import WINDOW_DAYS, History, Series, series_of
from driveagent.model.verdict import Verdict

_COLUMN_LABELS = {f"smart_{row.id}_raw": SIGNALS[row.signal].label for row in ATTRIBUTES if row.scale == 1}

NO_COUNTERS = "{} had no error counter to judge by; name such columns like smart_5_raw or pending_sectors."
# Outside this top percentage, a rank for lost data is not worth a line.
NOTABLE_PERCENT = 5


def plural(count: float, noun: str) -> str:
    """The count with its noun, such as "1 drive" or "3 drives"."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def label(signal: str) -> str:
    """The name of a signal, or of a column such as smart_5_raw, for people."""
    if signal in SIGNALS:
        return SIGNALS[signal].label
    _, number, form = signal.split("_")
    return _COLUMN_LABELS.get(signal, f"attribute {number} ({form})")


def quantity(signal: str, value: float) -> str:
    """A signal's value with its unit."""
    unit = SIGNALS[signal].unit if signal in SIGNALS else ""
    if unit == "B":
        return f"{value / 1e12:,.1f} TB" if value >= 1e12 else f"{value / 1e9:.1f} GB"
    if unit == "B/s":
        return f"{value / 1e6:,.1f} MB/s"
    if signal == "bec_error_rate":
        return f"{value:.2e}"
    number = f"{value:,.0f}" if value == int(value) else f"{value:,.2f}"
    return number + unit if unit in ("", "%", "×", "/s") else f"{number} {unit}"


def capacity(size_bytes: float) -> str:
    """A size as on a drive's label: 4 TB, 3.84 TB or 960 GB."""
    return f"{size_bytes / 1e12:.3g} TB" if size_bytes >= 0.9995e12 else f"{size_bytes / 1e9:.3g} GB"


def percentage(risk: float) -> str:
    """A probability as a percentage, with no more digits than it deserves."""
    if risk < 0.001:
        return "<0.1%"
    if risk > 0.99:
        return ">99%"
    return f"{risk:.1%}" if risk < 0.0995 else f"{risk:.0%}"


def risk_text(verdict: Verdict) -> str | None:
    """What a column of 30-day risks holds for a verdict: a probability, or None."""
    risk = verdict.telling_risk
    return None if risk is None else percentage(risk)


def loss_rank(verdict: Verdict) -> str | None:
    """The line on a drive's rank for lost data, where that is high and a reason blames the drive."""
    top = verdict.top_percent
    is_blamed = any(each.culprit == "drive" and each.level != "unknown" for each in verdict.reasons)
    if top is None or top > NOTABLE_PERCENT or not is_blamed:
        return None
    return f"among the {math.ceil(top)}% of drives most likely to lose data"


def without_advice(reason: str) -> str:
    """The facts in a reason's text. Our advice and comments follow its first semicolon."""
    return reason.partition("; ")[0]


def describe(signal: str, history: History, span_days: int = WINDOW_DAYS) -> str:
    """A signal's recent change in words, such as "pending sectors 0 → 212 in 6 days"."""
    series = series_of(history, signal)
    today, value = series[-1]
    name, now = label(signal), quantity(signal, value)
    # Hours, bytes and degrees change on every drive, so only their size is news.
    if span_days == WINDOW_DAYS and signal in SIGNALS and SIGNALS[signal].unit in ("h", "B", "°C"):
        return f"{name} {now}"
    points = since_baseline(series, span_days)
    lowest = min(range(len(points)), key=lambda index: points[index][1])
    # As the features do, count growth from after a reset or a fall.
    has_regrown = signal in ERROR_COUNTS and points[lowest][1] < value
    then, before = _start_of_change(points[lowest:] if has_regrown else points)
    if before != value:
        change = f"{name} {quantity(signal, before)} → {now}"
        changed = next(day for (_, old), (day, new) in zip(series[-2::-1], series[::-1]) if old != new)
        if today - changed <= 1:
            return f"{change} {_since(today - then)}"
        # One old jump must not read as steady growth.
        span = f" in {changed - then} days" if changed - then > 1 else ""
        is_rise = value > next(old for _, old in reversed(series) if old != value)
        return f"{change}{span}, last {'grew' if is_rise else 'fell'} {today - changed} days ago"
    if (peak := max(value for _, value in series)) > value:
        return f"{name} {now}, down from {quantity(signal, peak)}"
    days = today - series[0][0]
    return f"{name} {now}, unchanged for {days} days" if days > 1 and then == today else f"{name} {now}"


def _start_of_change(series: Series) -> tuple[int, float]:
    """The last point that still has the series' first value."""
    for point, following in zip(series, series[1:]):
        if following[1] != point[1]:
            return point
    return series[-1]


def _since(days: int) -> str:
    """A span of days that ends today, such as "since yesterday"."""
    return {0: "today", 1: "since yesterday"}.get(days, f"in {days} days")
