"""The error log's entries are counted from poll to poll, although the log shows only its last few."""

import json

import pytest

from driveagent.agent.config.defaults import DriveOverride
from driveagent.agent.cycle import run_cycle
from driveagent.agent.state import database
from driveagent.collector.reading import Poll
from driveagent.collector.reports.error_log import ERROR_LOG_SIGNALS
from driveagent.collector.reports.parse import parse_report
from driveagent.support.clock import DAY
from tests.agent.drive_cases.error_logs import (
    DEVICE_FAULT,
    INTERNAL_ERROR,
    INVALID_FIELD,
    UNKNOWN_COMMAND,
    UNREADABLE,
    ata,
    ata_entry,
    flash,
)
from tests.agent.drive_cases.made_up import made, reasons, without

FAULTS = flash([INTERNAL_ERROR] * 16, 900)
SECONDS = 5 / DAY


def read(report):
    return parse_report(json.dumps(report), "/dev/sda")


def cycles(policy, *readings):
    """The last of the daily cycles on these readings."""
    state = database.open_scratch()
    for day, reading in enumerate(readings, 20_000):
        with database.transaction(state):
            result = run_cycle(state, Poll((reading,)), policy, day * DAY)
    state.close()
    return result


@pytest.mark.parametrize(
    "afterwards",
    [flash([INVALID_FIELD] * 16, 990), flash([], 900), flash(), without(FAULTS, "nvme_error_inf")],
    ids=["pushed out", "cleared", "cleared with its count", "not read"],
)
def test_faults_still_count_once_the_log_has_lost_them(judged, afterwards):
    drive = judged(flash(), FAULTS, afterwards, days_apart=1 / 24)
    assert reasons(drive) == {"logged_internal_errors": "warning"}


def test_ata_faults_outlast_a_refused_log_and_later_entries(judged):
    faults, rejected = ([ata_entry(each)] * 8 for each in (DEVICE_FAULT, UNKNOWN_COMMAND))
    drive = judged(ata(faults), without(ata(), "ata_smart_error_log"), ata(rejected, 50), days_apart=1)
    assert reasons(drive) == {"logged_device_faults": "warning"}


def test_a_log_that_is_full_of_old_faults_still_shows_new_ones(judged):
    drive = judged(FAULTS, flash([INTERNAL_ERROR] * 16, 905), days_apart=40)
    assert (drive.verdict.level, drive.signals["logged_internal_errors"]) == ("warning", 21)


def test_entries_without_a_time_count_when_they_arrive(judged):
    undated = [ata_entry(DEVICE_FAULT, hour=0)] * 4
    assert reasons(judged(ata(undated))) == {}
    assert reasons(judged(ata(undated), ata(undated, 8))) == {"logged_device_faults": "warning"}


def test_readings_seconds_apart_count_an_entry_once_and_growth_by_the_day(judged):
    drive = judged(ata(), *[ata([ata_entry(UNREADABLE)])] * 10, days_apart=SECONDS)
    assert (drive.verdict.level, drive.signals["logged_read_errors"]) == ("watch", 1)
    rising = [made("hdd", "TOSHIBA MG07ACA14TA", pending_sectors=count) for count in range(6)]
    assert reasons(judged(*rising, days_apart=SECONDS)) == {"pending_sectors": "warning"}
    assert reasons(judged(*rising, days_apart=1)) == {"pending_sectors": "critical"}


@pytest.mark.parametrize(
    "report", [FAULTS, ata([ata_entry(DEVICE_FAULT, 100)] * 8, 6807)], ids=["nvme", "ata"]
)
def test_an_upgrade_makes_no_news_of_an_old_log(shipped_policy, report):
    now = read(report)
    signals = {name: value for name, value in now.signals.items() if name not in ERROR_LOG_SIGNALS}
    older_release = now._replace(signals=signals, error_log=None)
    result = cycles(shipped_policy._replace(alert_on_watch=True), older_release, now)
    assert (result.drives[0].verdict.level, result.changes) == ("ok", [])


def test_the_config_can_ignore_the_whole_log(shipped_policy):
    policy = shipped_policy._replace(overrides=(DriveOverride(serial="SIM1", ignore=("error_log",)),))
    assert cycles(policy, read(flash()), read(FAULTS)).drives[0].verdict.level == "ok"
