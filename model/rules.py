"""Rules on the counters, as rows that both the host and the trainer read."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from driveagent.collector.reading import Identity
from driveagent.collector.reports.ata_attributes import SAMSUNG
from driveagent.model.families import all_but, any_of, is_of
from driveagent.model.features import Feature, compute, parse_feature
from driveagent.model.history import WINDOW_DAYS, History
from driveagent.model.verdict import Level, Reason
from driveagent.model.wording import describe

DISKS = ("hdd", "unknown")
FLASH = ("ssd", "nvme")
ALL = DISKS + FLASH
SATA = (*DISKS, "ssd")
# The disk model learnt mostly from Seagate's disks, and underrates what these makers' counts mean.
_NOT_SEAGATE = any_of("HGST", "Toshiba", "WDC")
_WORN_OUT = "its rated endurance is used up"
_LEAK = "the helium is leaking"


class Condition(NamedTuple):
    """Holds when `low <= feature <= high`, and never for a missing value."""

    feature: Feature
    low: float
    high: float


class Rule(NamedTuple):
    """Fires when all its conditions hold."""

    code: str
    level: Level
    kinds: tuple[str, ...]
    conditions: tuple[Condition, ...]
    advice: str = ""
    # A good model weighs these counters better, so the rule stands in wherever none is known to do its job.
    stand_in: bool = False
    # A pattern for the model's name.
    family: str = ""


def at_least(feature: str, low: float) -> tuple[Condition]:
    """The condition that a feature is `low` or more. Conditions are tuples, so that `+` joins them."""
    return (Condition(parse_feature(feature), low, math.inf),)


def at_most(feature: str, high: float) -> tuple[Condition]:
    """The condition that a feature is `high` or less."""
    return (Condition(parse_feature(feature), -math.inf, high),)


def between(feature: str, low: float, high: float) -> tuple[Condition]:
    """The condition that a feature is from `low` to `high`."""
    return (Condition(parse_feature(feature), low, high),)


def not_known_to_be_old(count: str, low: float) -> tuple[Condition, ...]:
    """The condition that a count is `low` or more, and has not yet been seen steady for 30 days."""
    return at_least(count, low) + at_most(f"{count}__steady_120d", 29)


def _error_log_rules(count: str, sata: int = 0, nvme: int = 0) -> Iterator[Rule]:
    """The rules on one kind of entry in the error log: a warning from so many, and `watch` from one.

    NVMe's entries have no time, so there only those that were seen to arrive give a warning.
    """
    if sata:
        yield Rule(count, "warning", SATA, not_known_to_be_old(count, sata))
    if nvme:
        yield Rule(count, "warning", ("nvme",), at_least(f"{count}__delta_30d", nvme))
    yield Rule(count, "watch", ALL, not_known_to_be_old(count, 1))


# Of the rules with one code, the first that fires is reported, so the worse comes first.
RULES = (
    Rule(
        "pending_sectors", "critical", DISKS, at_least("pending_sectors__delta_30d", 24), family=_NOT_SEAGATE
    ),
    Rule(
        "pending_sectors",
        "critical",
        DISKS,
        at_least("pending_sectors", 1) + at_least("pending_sectors__rises_30d", 3),
        "they keep growing",
        family=_NOT_SEAGATE,
    ),
    Rule(
        "pending_sectors",
        "warning",
        DISKS,
        not_known_to_be_old("pending_sectors", 1),
        family=any_of("HGST", "Toshiba"),
    ),
    # Pending sectors hold data that cannot be read now, so this many are never just an old count.
    Rule("pending_sectors", "warning", DISKS, at_least("pending_sectors", 100)),
    Rule("pending_sectors", "warning", DISKS, at_least("pending_sectors__delta_30d", 1), stand_in=True),
    Rule(
        "pending_sectors",
        "warning",
        DISKS,
        at_least("pending_sectors", 2) + at_most("pending_sectors__steady_120d", 60),
        stand_in=True,
    ),
    Rule("pending_sectors", "watch", DISKS, at_least("pending_sectors", 1)),
    Rule("offline_uncorrectable", "warning", DISKS, at_least("offline_uncorrectable__delta_30d", 1)),
    Rule("offline_uncorrectable", "watch", ALL, at_least("offline_uncorrectable", 1)),
    Rule("reported_uncorrectable", "warning", ("ssd",), at_least("reported_uncorrectable__delta_30d", 1)),
    Rule(
        "reported_uncorrectable",
        "warning",
        DISKS,
        at_least("reported_uncorrectable__delta_30d", 1),
        stand_in=True,
    ),
    Rule("reported_uncorrectable", "watch", ALL, at_least("reported_uncorrectable", 1)),
    Rule("logged_uncorrectable", "watch", DISKS, at_least("logged_uncorrectable", 1)),
    Rule("end_to_end_errors", "warning", SATA, at_least("end_to_end_errors__delta_30d", 1)),
    Rule("reallocated_sectors", "warning", DISKS, at_least("reallocated_sectors__delta_7d", 8)),
    Rule(
        "reallocated_sectors", "warning", DISKS, at_least("reallocated_sectors__delta_30d", 8), stand_in=True
    ),
    Rule(
        "reallocated_sectors",
        "warning",
        DISKS,
        not_known_to_be_old("reallocated_sectors", 250),
        family=_NOT_SEAGATE,
    ),
    # Other makers' SSDs retire blocks as a matter of course, and seldom lose data after it.
    Rule(
        "reallocated_sectors",
        "warning",
        ("ssd",),
        at_least("reallocated_sectors__delta_30d", 1),
        family=SAMSUNG,
    ),
    Rule("reallocated_sectors", "warning", ("ssd",), at_least("reallocated_sectors__delta_30d", 50)),
    Rule("reallocated_sectors", "watch", DISKS, at_least("reallocated_sectors__delta_30d", 1)),
    Rule("reallocated_sectors", "watch", DISKS, at_least("reallocated_sectors", 50)),
    Rule("reallocated_sectors", "watch", ("ssd",), at_least("reallocated_sectors", 1)),
    Rule("runtime_bad_blocks", "warning", ("ssd",), at_least("runtime_bad_blocks__delta_30d", 10)),
    Rule("runtime_bad_blocks", "watch", ("ssd",), at_least("runtime_bad_blocks__delta_30d", 1)),
    Rule("helium", "warning", DISKS, at_most("helium_percent__delta_30d", -5), _LEAK),
    Rule("helium", "warning", DISKS, at_most("helium_percent", 75), _LEAK),
    Rule("helium", "watch", DISKS, at_most("helium_percent", 99)),
    # Hao et al. saw three patterns before NVMe failures: media errors, bad blocks, and a sudden jump.
    Rule("media_errors", "warning", ("nvme",), at_least("media_errors__delta_30d", 1)),
    Rule("media_errors", "watch", ("nvme",), at_least("media_errors", 1)),
    Rule(
        "spare_falling",
        "warning",
        ("nvme",),
        at_most("spare_percent__delta_30d", -1) + at_least("program_failures__delta_30d", 1),
        "blocks are going bad",
    ),
    # A SATA SSD's gauge drops from 100 to 99 at its very first bad block.
    Rule(
        "spare_falling",
        "warning",
        ("ssd",),
        at_most("spare_percent__delta_30d", -2) + at_least("program_failures__delta_30d", 1),
        "blocks are going bad",
    ),
    Rule("spare_falling", "warning", FLASH, at_most("spare_percent__delta_30d", -10), "blocks are going bad"),
    Rule("spare_falling", "watch", FLASH, at_most("spare_percent__delta_30d", -1)),
    # Drives that keep no such figure say 0, and one that really has none left is under its threshold.
    Rule("spare_low", "warning", FLASH, between("spare_percent", 1, 30), "few spare blocks are left"),
    Rule("spare_low", "watch", FLASH, between("spare_percent", 1, 75)),
    Rule("temperature_jump", "watch", ("nvme",), at_least("temperature_celsius__delta_3d", 15)),
    Rule("write_amplification_jump", "watch", FLASH, at_least("write_amplification__delta_7d", 0.5)),
    Rule("wear", "warning", ("nvme",), at_least("wear_percent", 100), _WORN_OUT),
    Rule("wear", "warning", ("ssd",), at_least("wear_percent", 100), _WORN_OUT, family=all_but("Crucial")),
    # Crucial's SATA SSDs pass 100% many times as often as others, count on, and keep working.
    Rule("wear", "warning", ("ssd",), at_least("wear_percent", 200), "twice its rated endurance is used"),
    Rule(
        "wear",
        "warning",
        ("ssd",),
        at_least("wear_percent", 100) + at_least("reallocated_sectors__delta_30d", 10),
        _WORN_OUT,
    ),
    Rule("wear", "watch", ("ssd",), at_least("wear_percent", 100), _WORN_OUT),
    Rule("wear", "watch", FLASH, at_least("wear_percent", 90), "near its rated endurance"),
    Rule("heat", "watch", DISKS, at_least("temperature_celsius", 60), "check the cooling"),
    Rule("heat", "watch", ("ssd",), at_least("temperature_celsius", 70), "check the cooling"),
    Rule("link", "watch", ALL, at_least("crc_errors__delta_7d", 1), "check the cable, not the drive"),
    Rule(
        "link",
        "watch",
        ALL,
        at_least("logged_link_errors", 1) + at_most("logged_link_errors__steady_120d", 6),
        "check the cable or the slot, not the drive",
    ),
    # The log shows only its last few entries, so a flood of faults is told with the drive's count of all.
    Rule(
        "logged_device_faults",
        "warning",
        SATA,
        not_known_to_be_old("logged_device_faults", 2) + at_least("error_log_entries__delta_30d", 100),
    ),
    *_error_log_rules("logged_device_faults", sata=2),
    *_error_log_rules("logged_internal_errors", nvme=4),
    *_error_log_rules("logged_write_errors", sata=4, nvme=1),
    *_error_log_rules("logged_read_errors", sata=4, nvme=1),
    *_error_log_rules("logged_sectors_not_found", sata=4),
)


def rules_for(kind: str, has_proven_model: bool) -> tuple[Rule, ...]:
    """The rules for a kind of drive, of all makers. Stand-in rules are left out if a model does their job."""
    return tuple(rule for rule in RULES if kind in rule.kinds and not (rule.stand_in and has_proven_model))


@lru_cache(maxsize=64)
def _own_rules(kind: str, model: str | None, has_proven_model: bool) -> tuple[Rule, ...]:
    """The rules that apply to a drive of this kind and model."""
    return tuple(rule for rule in rules_for(kind, has_proven_model) if is_of(rule.family, model))


def rule_findings(identity: Identity, has_proven_model: bool, history: History) -> Iterator[Reason]:
    """Yields a reason for each counter rule that fires on this drive."""
    return fired(_own_rules(identity.kind, identity.model, has_proven_model), history)


def fired(rules: Sequence[Rule], history: History) -> Iterator[Reason]:
    """Yields a reason for each of these rules whose conditions all hold."""
    features = list({condition.feature for rule in rules for condition in rule.conditions})
    values = dict(zip(features, compute(features, history)))
    for rule in rules:
        if all(low <= values[feature] <= high for feature, low, high in rule.conditions):
            spans = {feature.signal: feature.span_days or WINDOW_DAYS for feature, _, _ in rule.conditions}
            facts = " and ".join(describe(signal, history, span) for signal, span in spans.items())
            yield Reason(rule.code, f"{facts}; {rule.advice}" if rule.advice else facts, rule.level)
