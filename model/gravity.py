"""The order of a verdict's reasons: the gravest evidence first."""

from __future__ import annotations

from collections.abc import Iterable

from driveagent.collector.signals import Signals
from driveagent.model.verdict import Reason, severity

# The findings in which a drive says itself that it is failing, the gravest first.
_OWN_VERDICTS = (
    "controller_failed",
    "firmware_failing",
    "write_protected",
    "nvme_critical_warning",
    "self_test_failed",
    "failing_head",
    "attribute_failing",
)
# The counts of damage, with the weight of one. Lost data weighs more than a replaced sector.
_DAMAGE_WEIGHTS = {
    "pending_sectors": 10,
    "offline_uncorrectable": 10,
    "reported_uncorrectable": 10,
    "logged_uncorrectable": 10,
    "media_errors": 10,
    "kernel_medium_errors": 10,
    "end_to_end_errors": 10,
    "logged_device_faults": 10,
    "logged_internal_errors": 10,
    "logged_write_errors": 10,
    "logged_sectors_not_found": 1,
    # These repeat for one sector, which other counts have too.
    "logged_read_errors": 1,
    "reallocated_sectors": 1,
    "runtime_bad_blocks": 1,
}


def damage(code: str, signals: Signals) -> float:
    """The weight of the damage that this signal counts on a drive. It is 0 for any other signal or code."""
    return _DAMAGE_WEIGHTS.get(code, 0) * signals.get(code, 0)


def gravest_first(reasons: Iterable[Reason], signals: Signals) -> tuple[Reason, ...]:
    """Sorts a drive's reasons, and keeps the first of each code.

    Within a level, the drive's own verdicts come first, then its damage by weight, then its other faults, and
    last what a new drive would not fix. Between equals, a rule comes before the model.
    """

    def rank(reason: Reason) -> tuple[float, ...]:
        return (
            -severity(reason.level),
            _OWN_VERDICTS.index(reason.code) if reason.code in _OWN_VERDICTS else len(_OWN_VERDICTS),
            reason.culprit != "drive",
            -damage(reason.code, signals),
            reason.predicted,
        )

    by_code: dict[str, Reason] = {}
    for reason in sorted(reasons, key=rank):
        by_code.setdefault(reason.code, reason)
    return tuple(by_code.values())
