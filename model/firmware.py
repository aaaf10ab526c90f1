"""Hard evidence: what the drive says about itself. It skips the vote."""

from __future__ import annotations

from collections.abc import Iterator

from driveagent.collector.reading import Health
from driveagent.collector.signals import Signals
from driveagent.model.verdict import Reason

# The bits of NVMe's critical warning.
SPARE, HEAT, RELIABILITY = 0x01, 0x02, 0x04
_FAULTS = {
    RELIABILITY: "degraded reliability",
    0x08: "that it has turned read-only",
    0x10: "a failed power-loss backup",
    0x20: "unreliable persistent memory",
}


def firmware_findings(health: Health, signals: Signals) -> Iterator[Reason]:
    # smartctl calls an NVMe drive failed for any warning bit, so there the bits tell the real story.
    if health.passed is False and not health.critical_warning:
        detail = health.complaint or ", ".join(health.failing_attributes)
        text = "the firmware says the drive is failing" + (f": {detail}" if detail else "")
        yield Reason("firmware_failing", text, "critical")
    elif health.failing_attributes:
        text = f"past the maker's threshold: {', '.join(health.failing_attributes)}"
        yield Reason("attribute_failing", text, "warning")
    if health.failed_self_test:
        yield Reason("self_test_failed", health.failed_self_test, "critical")
    yield from _spare(health.critical_warning, signals)
    yield from _heat(health.critical_warning, signals)
    yield from _faults(health.critical_warning & ~(SPARE | HEAT), signals)


def _spare(bits: int, signals: Signals) -> Iterator[Reason]:
    spare, threshold = signals.get("spare_percent"), signals.get("spare_threshold_percent")
    if spare is not None and threshold is not None and spare < threshold:
        yield Reason(
            "spare_low", f"spare capacity {spare:g}%, under its threshold of {threshold:g}%", "critical"
        )
    elif bits & SPARE:
        yield Reason("spare_low", "the firmware says spare capacity is under its threshold", "critical")


def _heat(bits: int, signals: Signals) -> Iterator[Reason]:
    temperature, limit = signals.get("temperature_celsius"), signals.get("temperature_limit_celsius")
    if bits & HEAT:
        degrees = "" if temperature is None else f" ({temperature:g} °C)"
        yield Reason("heat", f"the firmware warns of its temperature{degrees}; check the cooling", "warning")
    elif temperature is not None and limit and temperature > limit:
        text = f"temperature {temperature:g} °C, over its limit of {limit:g} °C; check the cooling"
        yield Reason("heat", text, "watch")


def _faults(bits: int, signals: Signals) -> Iterator[Reason]:
    wear = signals.get("wear_percent", 0)
    # Many drives set this bit on the day that their rated endurance is used up, with nothing else wrong.
    if bits & RELIABILITY and wear >= 100:
        yield Reason("wear", f"wear {wear:g}%: the firmware says its rated endurance is used up", "warning")
        bits &= ~RELIABILITY
    if bits:
        faults = " and ".join(text for bit, text in _FAULTS.items() if bits & bit)
        text = f"the firmware reports {faults or 'a fault'} (critical warning {bits:#04x})"
        yield Reason("nvme_critical_warning", text, "critical")
