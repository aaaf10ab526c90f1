"""Applies the config's `drives:` entries: exceptions for one drive, or for one model."""

from __future__ import annotations

from collections.abc import Iterable

from driveagent.agent.config.defaults import DriveOverride
from driveagent.collector.reading import Identity, Reading
from driveagent.collector.reports.error_log import ERROR_LOG_SIGNALS
from driveagent.collector.settings import matches
from driveagent.model.verdict import Verdict, worst


def is_for(override: DriveOverride, identity: Identity) -> bool:
    """Whether an entry's serial number and model match a drive."""
    return matches(identity.serial, override.serial) and matches(identity.model, override.model)


def override_for(overrides: Iterable[DriveOverride], identity: Identity) -> DriveOverride:
    """Merge all entries that match a drive into one. Of two that set the same number, the later wins."""
    merged = DriveOverride()
    for each in overrides:
        if is_for(each, identity):
            given = {name: value for name, value in each._asdict().items() if value is not None}
            merged = merged._replace(**given)._replace(ignore=merged.ignore + each.ignore)
    return merged


def judged_signals(override: DriveOverride, reading: Reading) -> dict[str, float]:
    """Return a reading's signals without the ignored ones, and with the configured temperature limit."""
    ignored = {*override.ignore, *(ERROR_LOG_SIGNALS if "error_log" in override.ignore else ())}
    signals = {name: value for name, value in reading.signals.items() if name not in ignored}
    if override.temperature_limit is not None:
        signals["temperature_limit_celsius"] = override.temperature_limit
    return signals


def without_ignored(override: DriveOverride, verdict: Verdict) -> Verdict:
    """Drop a verdict's ignored reasons, and lower its level to that of the rest."""
    reasons = tuple(reason for reason in verdict.reasons if reason.code not in override.ignore)
    if reasons == verdict.reasons:
        return verdict
    return verdict._replace(level=worst(["ok", *(reason.level for reason in reasons)]), reasons=reasons)
