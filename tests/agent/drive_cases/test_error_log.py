"""The drive's own error log is judged by the kind and the age of its entries."""

import json
import random
from functools import partial

import pytest

from driveagent.collector.reports.parse import parse_report
from driveagent.model.verdict import main_culprit, severity
from tests.agent.drive_cases.error_logs import (
    CABLE,
    DEVICE_FAULT,
    FAILED_WRITE,
    HOURS,
    INTERNAL_ERROR,
    INVALID_FIELD,
    NOT_FOUND,
    READ,
    READ_ERROR,
    SMART,
    TRANSFER_ERROR,
    UNKNOWN_COMMAND,
    UNREADABLE,
    WRITE,
    WRITE_FAULT,
    as_text,
    ata,
    ata_entry,
    flash,
    with_printed_log,
)
from tests.agent.drive_cases.made_up import reasons, said, without

ata_forms = pytest.mark.parametrize(
    "form", [json.dumps, as_text, partial(as_text, is_extended=False)], ids=["json", "-x", "-a"]
)
nvme_forms = pytest.mark.parametrize(
    "form", [json.dumps, with_printed_log, as_text], ids=["7.4", "7.2", "text"]
)


@ata_forms
@pytest.mark.parametrize("kind", ["hdd", "ssd"])
@pytest.mark.parametrize(
    ("registers", "expected"),
    [
        (UNREADABLE, {"logged_read_errors": "warning"}),
        # smartctl calls this WP: the read that failed was queued before a write.
        ((0x40, 0x51, WRITE), {"logged_read_errors": "warning"}),
        (NOT_FOUND, {"logged_sectors_not_found": "warning"}),
        (FAILED_WRITE, {"logged_write_errors": "warning"}),
        (DEVICE_FAULT, {"logged_device_faults": "warning"}),
        (CABLE, {"link": "watch"}),
        (UNKNOWN_COMMAND, {}),
        ((0x10, 0x51, SMART), {}),
        ((0xFF, 0xFF, READ), {}),
    ],
)
def test_recent_ata_entries_count_by_their_kind_and_old_ones_not_at_all(
    judged, form, kind, registers, expected
):
    assert reasons(judged(form(ata([ata_entry(registers, HOURS - 700)] * 5, kind=kind)))) == expected
    assert reasons(judged(form(ata([ata_entry(registers, HOURS - 730)] * 5, kind=kind)))) == {}


@pytest.mark.parametrize("registers", [UNREADABLE, NOT_FOUND, FAILED_WRITE, DEVICE_FAULT])
def test_a_single_entry_is_only_watched(judged, registers):
    assert judged(ata(), ata([ata_entry(registers)])).verdict.level == "watch"


@pytest.mark.parametrize("form", [json.dumps, as_text])
def test_an_address_past_the_end_is_the_hosts_mistake(judged, form):
    assert reasons(judged(form(ata([ata_entry(NOT_FOUND, lba=1 << 40)] * 5)))) == {}


@pytest.mark.parametrize(
    ("hours", "logged", "level"),
    [(70_000, 4460, "warning"), (70_000, 65_000, "ok"), (HOURS, HOURS + 1, "warning"), (90, 30_000, "ok")],
    ids=["wrapped", "before the wrap", "a little ahead", "from before a reset"],
)
def test_an_entrys_age_allows_for_the_logs_clock(judged, hours, logged, level):
    assert judged(ata([ata_entry(DEVICE_FAULT, logged)] * 5, hours=hours)).verdict.level == level


def test_a_flood_of_faults_is_told_with_its_size_and_ends_30_days_later(judged):
    faults = [ata_entry(DEVICE_FAULT)] * 8
    assert "0 → 6,807 since yesterday" in said(judged(ata(), ata(faults, 6807), days_apart=1))
    later = [ata(faults, 6807, hours=HOURS + 240 * step) for step in range(4)]
    assert [judged(ata(), *later[:count]).verdict.level for count in (3, 4)] == ["warning", "ok"]


def test_interface_errors_blame_the_cable_for_a_week(judged):
    report = ata([ata_entry(CABLE)] * 8, 5000)
    verdict = judged(ata(), report).verdict
    assert (verdict.level, main_culprit(verdict.reasons)) == ("watch", "link")
    assert judged(ata(), report, report, days_apart=7).verdict.level == "ok"


@nvme_forms
@pytest.mark.parametrize(
    ("status", "code", "level"),
    [
        (INTERNAL_ERROR, "logged_internal_errors", "warning"),
        (WRITE_FAULT, "logged_write_errors", "warning"),
        (READ_ERROR, "logged_read_errors", "warning"),
        (TRANSFER_ERROR, "link", "watch"),
    ],
)
def test_nvme_entries_have_no_age_and_so_warn_only_when_seen_to_arrive(judged, form, status, code, level):
    report = form(flash([status] * 16, 900))
    assert reasons(judged(form(flash()), report)) == {code: level}
    assert reasons(judged(report)) == {code: "watch"}
    assert reasons(judged(report, report, days_apart=30)) == {}


@nvme_forms
@pytest.mark.parametrize("status", [INVALID_FIELD, 0x001, 0x007, 0x080, 0x106, 0x109, 0x285, 0x287, 0x706])
def test_commands_that_an_nvme_drive_rejects_are_nothing(judged, form, status):
    assert reasons(judged(form(flash()), form(flash([status] * 16, 900)))) == {}


def ata_views(chance):
    """One drive's report with ever more of its log: the exit status, the count, and each further entry."""
    kinds = (UNREADABLE, NOT_FOUND, FAILED_WRITE, DEVICE_FAULT, CABLE, UNKNOWN_COMMAND)
    usual = chance.sample(kinds, 2)
    entries = [ata_entry(chance.choice(usual), chance.choice((0, 100, HOURS, HOURS))) for _ in range(8)]
    count = chance.choice((8, 6807))
    return [without(ata(count=count), "ata_smart_error_log"), *(ata(entries[:n], count) for n in range(9))]


def nvme_views(chance):
    usual = chance.sample((INTERNAL_ERROR, WRITE_FAULT, READ_ERROR, TRANSFER_ERROR, INVALID_FIELD), 2)
    statuses = [chance.choice(usual) for _ in range(8)]
    return [without(flash(count=90), "nvme_error_inf"), *(flash(statuses[:n], 90) for n in range(9))]


@pytest.mark.parametrize(("views", "sound"), [(ata_views, ata()), (nvme_views, flash())], ids=["ata", "nvme"])
@pytest.mark.parametrize("is_known", [False, True], ids=["first reading", "known drive"])
def test_more_detail_never_gives_a_milder_verdict(judged, views, sound, is_known):
    seen = set()
    for seed in range(12):
        levels = [judged(*[sound] * is_known, view).verdict.level for view in views(random.Random(seed))]
        assert levels == sorted(levels, key=severity), seed
        seen.update(levels)
    assert seen >= {"ok", "watch"}


@pytest.mark.parametrize("junk", [None, -1, 1e300, "x", [], {}])
def test_junk_in_a_log_costs_only_that_log(junk):
    entry = {"error_number": junk, "lifetime_hours": junk, "completion_registers": junk, "error_count": junk}
    reports = (
        {**ata(), "ata_smart_error_log": {"extended": {"count": junk, "table": junk}}},
        ata([entry, {**ata_entry(UNREADABLE, junk, junk), "previous_commands": [junk]}]),
        {**flash(), "nvme_error_information_log": {"table": [junk, entry, {"status_field": junk}]}},
    )
    for report in reports:
        reading = parse_report(json.dumps(report), "report")
        assert reading.state == "active" and 0 <= reading.signals.get("error_log_entries", 0) <= 2
