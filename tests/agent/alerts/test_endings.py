"""How an alert ends: as resolved, in plain words, or taken over by others and with no all-clear."""

import re

import pytest

from driveagent.agent.config.defaults import DriveOverride
from driveagent.agent.config.schema import IGNORABLE_CODES
from driveagent.agent.state import store
from driveagent.collector.reading import Health
from driveagent.collector.reports.causes import NO_ANSWER, NO_PERMISSION
from driveagent.model.findings import UNKNOWN, finding, topics
from driveagent.model.rules import RULES
from driveagent.model.source_rules import SOURCE_RULES
from driveagent.model.verdict import CULPRITS, Reason
from tests.agent.alerts.test_news import FAILING, changes, disk, unread

BROKEN = "smartctl is not installed"


def disks(*numbers, **signals):
    return [disk(f"Z000000{number}", **signals) for number in numbers]


def hot(*numbers):
    return disks(*numbers, temperature_celsius=65)


def batch(count):
    """Three of six disks with this many uncorrectable errors, which only the model judges."""
    return [*disks(1, 2, 3, reported_uncorrectable=count), *disks(4, 5, 6, reported_uncorrectable=0)]


def denied(*letters):
    return [unread(f"/dev/sd{letter}", NO_PERMISSION) for letter in letters]


# The first alert's subject, and the stages: so many polls of these readings, or of a scan that fails.
TAKEOVERS = {
    "a batch's drives get their own": ("host:bad_batch_hdd", [(12, batch(0)), (8, batch(200))]),
    "a batch's drives are lost": ("host:bad_batch_hdd", [(12, batch(0)), (2, batch(200)), (4, batch(0)[3:])]),
    "a batch cannot be scanned": ("host:bad_batch_hdd", [(12, batch(0)), (2, batch(200)), (4, BROKEN)]),
    "a lost drive stays away": ("host:drives_lost", [(1, disks(1, 2, 3)), (3, []), (27, disks(1, 2))]),
    "a hot drive of several dies": ("host:heat", [(4, hot(1, 2, 3)), (27, disks(1, 2))]),
    "a hot drive is lost with others": ("ST4000DM000_Z0000001", [(4, [*hot(1), *disks(2, 3)]), (28, [])]),
    "a hot drive cannot be scanned": ("ST4000DM000_Z0000001", [(4, hot(1)), (29, BROKEN)]),
    "smartctl works, and may not read": (
        "host:smartctl",
        [(1, disks(1, 2)), (4, BROKEN), (2, denied("a", "b"))],
    ),
    "an unwatched drive is dead": (
        "host:unwatched",
        [(4, [*denied("a"), *disks(2)]), (2, [unread("/dev/sda", NO_ANSWER), *disks(2)])],
    ),
    "an unreadable drive may not be read": (
        "dev_sda",
        [(4, [unread("/dev/sda", NO_ANSWER)]), (27, denied("a"))],
    ),
    "an unreadable drive answers, and fails": (
        "dev_sda",
        [(4, [unread("/dev/sda", NO_ANSWER)]), (1, disks(1, health=FAILING))],
    ),
    "a watched drive gets worse": (
        "watch:ST4000DM000_Z0000001",
        [(2, disks(1, helium_percent=98)), (27, disks(1, helium_percent=60))],
    ),
}


def play(desk, stages):
    return [
        message
        for count, stage in stages
        for message in (desk.polls(count, scan_error=stage) if stage == BROKEN else desk.polls(count, *stage))
    ]


@pytest.mark.parametrize("case", TAKEOVERS)
def test_an_alert_that_others_take_over_ends_for_alertmanager_alone(desk_with, case):
    subject, stages = TAKEOVERS[case]
    level = "watch" if subject.startswith("watch:") else "warning"
    people, manager = (desk_with(level, "batch" in case, channel) for channel in ("webhook", "alertmanager"))

    told = play(people, stages)
    [end] = [each for each in play(manager, stages) if each["change"] == "resolved"]

    assert told[0]["alert"]["subject"] == subject
    assert len(told) > 1 and "resolved" not in changes(told)
    assert (end["alert"]["subject"], end["alert"]["taken_over"]) == (subject, True)
    assert end["title"].startswith("Taken over: ") and "goes on in other alerts" in end["text"]
    assert subject not in people.alerts


FAULTY = disks(1, health=FAILING)


@pytest.mark.parametrize(
    ("stages", "title"),
    [
        ([(1, disks(1, 2, 3)), (3, []), (27, [*FAULTY, *disks(2, 3)])], "lost drives"),
        ([(4, hot(1, 2, 3)), (27, [*FAULTY, *disks(2, 3)])], "overheating"),
        ([(1, disks(1, 2)), (4, BROKEN), (3, disks(1))], "smartctl's failure"),
        ([(12, batch(0)), (2, batch(200)), (1, batch(0)[3:]), (1, batch(0))], "suspected bad batch"),
    ],
)
def test_trouble_that_is_over_is_resolved_whatever_else_its_drives_have(desk_with, stages, title):
    told = play(desk_with(with_models="batch" in title), stages)

    assert [each["title"] for each in told if each["change"] == "resolved"] == [
        f"Resolved: {title} on storage-07"
    ]


def test_a_further_suspect_is_no_news_and_is_named_when_it_takes_over(desk_with):
    desk = desk_with(with_models=True)
    play(desk, [(12, batch(0)), (1, batch(200))])
    four = [*disks(1, 2, 3, 4, reported_uncorrectable=200), *batch(0)[4:]]

    assert desk.poll(*four) == []
    desk.polls(8, *four)
    assert "Z0000004 (/dev/sdd)" in store.all_alerts(desk.state)[0].resolution


@pytest.mark.parametrize(
    ("trouble", "topic", "text"),
    [
        (
            {"health": Health(False, critical_warning=8)},
            "critical warning",
            "The drive no longer reports a critical warning.",
        ),
        ({"pending_sectors": 200}, "pending sectors", "Pending sectors are back to 0."),
        (
            {"health": Health(False, failed_self_test="it failed"), "pending_sectors": 200},
            "failed health check, failed self-test and 1 more",
            "The firmware no longer says that the drive is failing; ",
        ),
    ],
)
def test_a_resolution_names_what_has_ended(desk, trouble, topic, text):
    desk.poll(disk(**trouble))
    resolved = desk.polls(40, disk(), hours=24)[-1]

    assert (
        resolved["title"] == f"Resolved: {topic} on storage-07, /dev/sda (ST4000DM000, 4 TB, serial Z0000001)"
    )
    assert f"\n\n{text}" in resolved["text"] and "_" not in resolved["text"]


def test_a_finding_that_the_config_now_ignores_is_named_in_words(desk):
    desk.poll(*FAULTY)
    desk.policy = desk.policy._replace(overrides=(DriveOverride(model="*", ignore=("firmware_failing",)),))

    [resolved] = desk.polls(26, *FAULTY)

    assert "The config now ignores the failed health check." in resolved["text"]


def test_every_code_has_words_and_an_unknown_one_is_not_shown():
    codes = {*IGNORABLE_CODES, *CULPRITS, *(rule.code for rule in (*RULES, *SOURCE_RULES))}

    assert [
        code for code in codes if finding(code) == UNKNOWN or re.search("_", "".join(finding(code)))
    ] == []
    assert topics([Reason("from_a_newer_host", "text", "warning")]) == "drive trouble"
