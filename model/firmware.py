"""Turns the health flags of a drive's firmware into reasons. These set the level at once, without a vote."""

from __future__ import annotations

from collections.abc import Iterator

from driveagent.collector.reading import ATTRIBUTE_FAILING, SELF_TEST_FAILED, Health
from driveagent.collector.signals import Signals
from driveagent.model.verdict import Level, Reason

# The bits of NVMe's critical warning.
SPARE, HEAT, RELIABILITY = 0x01, 0x02, 0x04
_USUAL_SPARE_THRESHOLD = 10
_FAULTS = {
    RELIABILITY: "degraded reliability",
    0x08: "that it has turned read-only",
    0x10: "a failed power-loss backup",
    0x20: "unreliable persistent memory",
}


# SCSI's sense codes for a warning and for a predicted failure. smartctl calls both "not passed".
WARNING, PREDICTION = 0x0B, 0x5D
_COOLING, _ENCLOSURE = "check the cooling", "check the enclosure's fans and power, not the drive"
# By sense code and qualifier: the reason's code, its level and the advice.
_EXCEPTIONS: dict[tuple[int, int], tuple[str, Level, str]] = {
    **{(WARNING, each): ("heat", "warning", _COOLING) for each in (0x01, *range(0x0A, 0x0E))},
    **{(WARNING, each): ("enclosure", "warning", _ENCLOSURE) for each in (0x02, 0x08, *range(0x0E, 0x12))},
    (WARNING, 0x03): ("self_test_failed", "warning", "run a long self-test"),
    **{(WARNING, each): ("background_scan", "warning", "data could not be read") for each in (0x04, 0x05)},
    **{(WARNING, each): ("capacitor", "warning", "a power cut can lose writes") for each in (0x06, 0x07)},
    (WARNING, 0x09): ("firmware_warning", "watch", ""),
    (PREDICTION, 0x73): ("wear", "warning", "its rated endurance is used up"),
    (PREDICTION, 0xFF): ("firmware_warning", "watch", "this is only the drive's test of such reports"),
}
# For reports that lack the log or the table behind a bit of smartctl's exit status.
_EXIT_BITS = {
    ATTRIBUTE_FAILING: Reason("attribute_failing", "an attribute is past the maker's threshold", "warning"),
    SELF_TEST_FAILED: Reason(
        "self_test_failed", "a self-test has failed; `smartctl -l selftest DEVICE` says which", "warning"
    ),
}


def firmware_findings(health: Health, signals: Signals) -> Iterator[Reason]:
    """Yields a reason for each fault or warning that the firmware reports."""
    if health.fallback:
        text = f"the controller has failed, and runs on its fallback firmware: {health.fallback}"
        yield Reason("controller_failed", text, "critical")
    yield from _overall_health_reasons(health)
    if health.failed_self_test:
        yield Reason("self_test_failed", health.failed_self_test, "critical")
    if health.write_protected:
        yield Reason("write_protected", "the firmware has made the drive read-only", "critical")
    if health.capacitor_failed:
        yield Reason(
            "capacitor", "the power-loss capacitor has failed; a power cut can lose writes", "warning"
        )
    if size := health.unusable_sector_bytes:
        text = f"its sectors have {size:,} bytes, which Linux cannot use"
        yield Reason("sector_size", f"{text}; format it to 512 or 4,096 bytes, which erases it", "watch")
    if health.contradiction:
        text = f"its figures contradict each other: {health.contradiction}"
        yield Reason("figures_disagree", f"{text}; that alone is no reason to replace it", "watch")
    yield from (reason for bit, reason in _EXIT_BITS.items() if health.unexplained_bits & bit)
    yield from _spare_reasons(health.critical_warning, signals)
    yield from _heat_reasons(health, signals)
    yield from _critical_warning_reasons(health.critical_warning & ~(SPARE | HEAT), signals)


def _overall_health_reasons(health: Health) -> Iterator[Reason]:
    """The reason from the overall SMART verdict, a SCSI exception or a failing attribute."""
    # smartctl calls a drive failed for any NVMe warning bit, and for a temperature attribute alone.
    is_explained = health.critical_warning or (health.overheated and not health.failing_attributes)
    if health.exception and (health.exception in _EXCEPTIONS or health.exception[0] == WARNING):
        code, level, advice = _EXCEPTIONS.get(health.exception, ("firmware_warning", "warning", ""))
        words = (health.complaint or "no details").lower().removeprefix("warning - ")
        if health.exception not in _EXCEPTIONS:
            words += " (ASC {:#04x}, ASCQ {:#04x})".format(*health.exception)
        yield Reason(code, f"the firmware warns: {words}" + (f"; {advice}" if advice else ""), level)
    elif health.passed is False and not is_explained:
        detail = health.complaint or ", ".join(health.failing_attributes)
        text = "the firmware says the drive is failing" + (f": {detail}" if detail else "")
        yield Reason("firmware_failing", text, "critical")
    elif health.failing_attributes:
        text = f"past the maker's threshold: {', '.join(health.failing_attributes)}"
        yield Reason("attribute_failing", text, "warning")


def _spare_reasons(bits: int, signals: Signals) -> Iterator[Reason]:
    """The reason for spare capacity under its threshold, or for NVMe's warning about it."""
    spare, threshold = signals.get("spare_percent"), signals.get("spare_threshold_percent")
    if spare is not None and threshold is not None and spare < threshold <= 100:
        yield Reason(
            "spare_low", f"spare capacity {spare:g}%, under its threshold of {threshold:g}%", "critical"
        )
    elif bits & SPARE and spare and (spare == 100 or threshold is None):
        # The threshold is a reserved value, which any spare is under. The rules judge what is left.
        text = f"the firmware warns of its spare capacity, though {spare:g}% is left"
        yield Reason("spare_low", text, "watch" if spare > _USUAL_SPARE_THRESHOLD else "critical")
    elif bits & SPARE:
        yield Reason("spare_low", "the firmware says spare capacity is under its threshold", "critical")


def _heat_reasons(health: Health, signals: Signals) -> Iterator[Reason]:
    """The reason for a temperature warning, or for a temperature over the drive's own limit."""
    temperature, limit = signals.get("temperature_celsius"), signals.get("temperature_limit_celsius")
    if health.critical_warning & HEAT or health.overheated:
        degrees = "" if temperature is None else f" ({temperature:g} °C)"
        yield Reason("heat", f"the firmware warns of its temperature{degrees}; check the cooling", "warning")
    elif temperature is not None and limit and temperature > limit:
        text = f"temperature {temperature:g} °C, over its limit of {limit:g} °C; check the cooling"
        yield Reason("heat", text, "watch")


def _critical_warning_reasons(bits: int, signals: Signals) -> Iterator[Reason]:
    """The reasons for the bits of NVMe's critical warning other than spare and heat."""
    wear = signals.get("wear_percent", 0)
    # Many drives set this bit on the day that their rated endurance is used up, with nothing else wrong.
    if bits & RELIABILITY and wear >= 100:
        yield Reason("wear", f"wear {wear:g}%: the firmware says its rated endurance is used up", "warning")
        bits &= ~RELIABILITY
    if bits:
        faults = " and ".join(text for bit, text in _FAULTS.items() if bits & bit)
        text = f"the firmware reports {faults or 'a fault'} (critical warning {bits:#04x})"
        # A reserved bit alone names no fault.
        yield Reason("nvme_critical_warning", text, "critical" if faults else "watch")
