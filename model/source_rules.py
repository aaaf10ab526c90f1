"""Findings from beyond SMART: bit errors, vendor and FARM logs, the kernel's log and the host's I/O."""

from __future__ import annotations

from collections.abc import Iterator

from driveagent.collector.reading import Health
from driveagent.collector.signals import Signals
from driveagent.collector.sources.latency import COMPARED_HOURS, SLOW_RATIO
from driveagent.model.history import History
from driveagent.model.rules import ALL, Rule, at_least, fired
from driveagent.model.verdict import Level, Reason
from driveagent.model.wording import plural

ECC_LIMIT, SLOW = "ecc_limit", "slow"
# A drive that was slow for this long is not just busy with a passing job.
SLOW_HOURS = 6

# A scratch leaves a few defects under one head. This many, with few under the others, are the head's doing.
HEAD_DEFECTS, HEAD_RATIO = 100, 4
# Tests at the factory add a few hours to the FARM log.
USED_HOURS = 500
_NVME = ("nvme",)
_UNREAD = "data could not be read"
_LINK = "check the cable, the power and the controller too"


def _rule(feature: str, low: float, level: Level, kinds: tuple[str, ...], advice: str = "") -> Rule:
    """A rule that fires when one feature is `low` or more. Its code is the signal's name."""
    return Rule(feature.partition("__")[0], level, kinds, at_least(feature, low), advice)


# No public data set has these signals beside failures, so the numbers are cautious guesses. Only damage that
# repeats or is plainly the drive's own is a warning. Of the rules on one signal, the worse comes first.
SOURCE_RULES = (
    _rule("kernel_medium_errors__rises_30d", 3, "warning", ALL, _UNREAD),
    _rule("kernel_medium_errors__delta_7d", 10, "warning", ALL, _UNREAD),
    _rule("kernel_medium_errors__delta_30d", 1, "watch", ALL, _UNREAD),
    _rule("kernel_io_errors__delta_7d", 1, "watch", ALL, _LINK),
    _rule("kernel_timeouts__delta_7d", 3, "watch", ALL, _LINK),
    _rule("kernel_resets__delta_7d", 3, "watch", ALL, _LINK),
    _rule("dies_offline__delta_30d", 1, "warning", _NVME),
    _rule("dies_offline", 1, "watch", _NVME),
    _rule("runtime_bad_blocks__delta_30d", 50, "warning", _NVME),
    _rule("runtime_bad_blocks__delta_30d", 5, "watch", _NVME),
    _rule("program_failures__delta_30d", 1, "watch", _NVME),
    _rule("erase_failures__delta_30d", 1, "watch", _NVME),
    _rule("xor_recoveries__delta_30d", 1, "watch", _NVME),
)


def ecc_findings(dies_at_limit: str | None) -> list[Reason]:
    """The reason for dies that have reached the ECC limit, if there are any."""
    return [Reason(ECC_LIMIT, dies_at_limit, "warning")] if dies_at_limit else []


def source_findings(kind: str, health: Health, history: History) -> Iterator[Reason]:
    """Yields the reasons from bit errors, latency, the FARM log, vendor logs and the kernel's log."""
    signals = history[-1].signals
    yield from ecc_findings(health.dies_at_limit)
    if (hours := signals.get("slow_hours", 0)) >= SLOW_HOURS:
        text = f"at least {SLOW_RATIO} times as slow as similar drives"
        yield Reason(SLOW, f"{text}, in {hours:.0f} of the last {COMPARED_HOURS} hours compared", "watch")
    yield from _farm_findings(signals)
    # On most drives all of these counters are 0, and the history need not be looked at.
    for rule in (rule for rule in SOURCE_RULES if signals.get(rule.code) and kind in rule.kinds):
        # Older kernels log a locked drive's refusals as medium errors, which the drive itself does not count.
        if rule.code == "kernel_medium_errors" and signals.get("media_errors") == 0:
            yield from map(as_locked, fired([rule._replace(advice="")], history))
        else:
            yield from fired([rule], history)


def as_locked(reason: Reason) -> Reason:
    """Turns a reason about read errors into a `watch` that blames a locked drive."""
    return Reason("locked", f"{reason.text}, which look like the refused reads of a locked drive", "watch")


def _farm_findings(signals: Signals) -> Iterator[Reason]:
    """Yields the FARM log's reasons: a failing head, lost helium, or a used drive."""
    worst, others = signals.get("worst_head_defects", 0), signals.get("other_heads_defects", 0)
    if signals.get("open_heads"):
        text = f"the FARM log shows {plural(signals['open_heads'], 'head')} with an open circuit"
        yield Reason("failing_head", text, "warning")
    elif worst >= max(HEAD_DEFECTS, HEAD_RATIO * others):
        share = f"{worst:,.0f} of the {worst + others:,.0f} bad sectors"
        yield Reason(
            "failing_head", f"head {signals.get('worst_head', 0):.0f} is failing: it has {share}", "warning"
        )
    if signals.get("helium_tripped"):
        yield Reason("helium", "the FARM log shows that the helium pressure has fallen too far", "warning")
    if (extra := signals.get("farm_extra_hours", 0)) >= USED_HOURS:
        text = (
            f"the FARM log counts {extra:,.0f} more hours than SMART: a used drive whose SMART data was reset"
        )
        yield Reason("used_drive", text, "watch")
