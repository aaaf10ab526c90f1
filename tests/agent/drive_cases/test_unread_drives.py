"""Drives that give no health data: dead, asleep or stopped."""

import re

import pytest

from simulator.reports import envelope
from tests.agent.drive_cases.made_up import about, made, said, without

NOT_READY = "device is NOT READY (e.g. spun down, busy)"


def left_alone(mode):
    return envelope(3, f"Device is in {mode} mode, exit(3)")


def named_only(**fields):
    logs = ("smart_", "power_", "temperature", "scsi_start", "scsi_grown", "scsi_pending", "scsi_error")
    return about(without(made("sas"), *logs), exit_status=2, **fields)


def sensed(codes):
    return named_only(output=[f"  status=2: sense_key=2 {codes}", NOT_READY])


@pytest.mark.parametrize(
    ("report", "state", "level", "words"),
    [
        (left_alone("STANDBY"), "asleep", "ok", "^asleep$"),
        (left_alone("STANDBY BY TIMER"), "asleep", "ok", "^asleep$"),
        (left_alone("SLEEP"), "unreadable", "warning", "power check"),
        (named_only(), "asleep", "ok", "spare at rest"),
        (sensed("asc=4 ascq=2"), "asleep", "ok", "spare at rest"),
        (sensed("asc=4 ascq=9"), "asleep", "ok", "tested"),
        (sensed("asc=4 ascq=3"), "unreadable", "warning", "nobody stopped it"),
        (sensed("asc=31 ascq=0"), "unreadable", "warning", "a format or an erase was interrupted"),
        (
            sensed("asc=4c ascq=0"),
            "unreadable",
            "warning",
            "polls: the drive is not ready, and gives .*ASC 0x4c",
        ),
        (named_only(output=["device becoming ready (wait)"]), "unreadable", "warning", "spinning up"),
        (
            named_only(output=["device Test Unit Ready  [aborted command]"]),
            "unreadable",
            "warning",
            "TEST UNIT",
        ),
        (
            named_only(messages=["device Test Unit Ready  [medium or hardware error (serious)]"]),
            "active",
            "critical",
            "hardware error",
        ),
    ],
)
def test_after_three_polls_a_drive_at_rest_is_told_from_a_dead_one(judged, report, state, level, words):
    drive = judged(made("sas"), report, report, report, days_apart=1 / 24)
    assert (drive.state, drive.verdict.level) == (state, level)
    assert re.search(words, said(drive)) and "cable" not in said(drive)


@pytest.mark.parametrize(
    ("model", "has_members"),
    [("Amazon Elastic Block Store", False), ("Msft Virtual Disk", False), ("DELL PERC H730", True)],
)
def test_only_a_raid_volume_is_told_to_list_its_members(judged, model, has_members):
    drive = judged(made("hdd", model))
    assert (drive.state, "member" in said(drive)) == ("unsupported", has_members)


@pytest.mark.parametrize(("report", "days"), [(left_alone("STANDBY"), 30), (named_only(), 7)])
def test_an_old_reading_does_not_vouch_for_ever(judged, report, days):
    assert judged(made("sas"), report, days_apart=days - 1).verdict.level == "ok"
    overdue = judged(made("sas"), report, days_apart=days)
    assert (overdue.verdict.level, "not read for too long" in said(overdue)) == ("unknown", True)
    assert judged(made("sas", failing=True), report, days_apart=days).verdict.level == "critical"
