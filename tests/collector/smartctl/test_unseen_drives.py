"""Disks that the scan leaves out, or that smartctl's first answer leaves in doubt."""

import json

import pytest

from driveagent.collector.reading import Reading
from driveagent.collector.reports import causes
from driveagent.collector.settings import PollSettings
from driveagent.collector.smartctl.commands import ReadResult
from driveagent.collector.smartctl.device_cache import RETRY_LOGS_POLLS, CachedDevice, learn
from driveagent.collector.smartctl.poller import Poller
from driveagent.collector.smartctl.self_test_start import read_start
from driveagent.collector.task_runner import ProgramOutput
from driveagent.collector.topology.sysfs import KernelView
from simulator.drives import Drive, at
from simulator.reports import envelope, report


def disk(kind="hdd", **condition):
    return Drive("SIM1", "/dev/sda", kind, (at(**condition),))


def always(script, answer):
    """A smartctl that lists /dev/sda, and answers every read alike."""
    scan = {**envelope(0), "devices": [{"name": "/dev/sda", "type": "scsi"}]}
    return script(f"case $1 in --scan) echo '{json.dumps(scan)}';; *) echo '{json.dumps(answer)}';; esac")


@pytest.mark.parametrize(
    ("files", "state", "cause"),
    [
        ({}, "unsupported", causes.UNKNOWN_BRIDGE.text),
        ({"device/vendor": "ATA"}, "active", None),
        ({"removable": "1"}, "unsupported", causes.NO_SMART.text),
    ],
    ids=["dock", "shown as ATA", "card reader"],
)
def test_an_unknown_bridge_is_listed_and_gets_ata_commands_only_on_the_kernels_word(
    bench_with, files, state, cause
):
    bench = bench_with(disk(unknown_bridge=True))
    for name, line in files.items():
        (bench.sysfs / "block/sda" / name).write_text(line)
    reading = bench.poll()["/dev/sda"]
    assert (reading.state, reading.cause) == (state, cause)
    assert any("-d sat" in call for call in bench.calls) == (state == "active")


def test_a_disk_past_the_end_of_the_scan_is_read(bench_with):
    bench = bench_with(Drive("SIM1", "/dev/sdda"))
    bench.host.change_host(version="7.2")
    assert bench.poll()["/dev/sdda"].state == "active"


def test_a_sas_drive_on_which_7_3_crashes_is_read_as_text(bench_with):
    bench = bench_with(disk("sas", pending_sectors=3))
    bench.host.change_host(version="7.3")
    assert bench.poll()["/dev/sda"].signals["pending_sectors"] == 3


def test_a_perc_volume_is_unwatched_until_its_members_are_listed(bench_with):
    bench = bench_with(Drive("SIMV", "/dev/sda", "virtual", model="DELL PERC H730P Mini"))
    assert bench.poll()["/dev/sda"].cause == causes.NEEDS_MEMBERS.text
    bench.host.plug(Drive("SIM1", "/dev/bus/0", "sas", type="megaraid,0"))
    assert bench.poll()["/dev/sda"].cause == causes.RAID_VOLUME.text


def test_an_hp_volume_that_answers_for_every_member_has_none(script):
    volume = report(Drive("SIMV", "/dev/sda", "virtual", model="HP LOGICAL VOLUME"), 0)
    [reading] = Poller().poll(PollSettings(always(script, volume)), {}).readings
    assert (reading.cause, reading.other_sources) == (causes.NEEDS_MEMBERS.text, ())


@pytest.mark.parametrize(("mount", "cause"), [("/srv", causes.STOPPED_IN_USE), (None, causes.STOPPED)])
def test_a_stopped_sas_drive_is_dead_if_it_is_mounted(bench_with, script, mount, cause):
    drive = disk("sas", mount=mount)
    whole = report(drive, 0)
    stopped = {**envelope(2), **{key: whole[key] for key in ("device", "scsi_model_name", "serial_number")}}
    [reading] = Poller(bench_with(drive).sysfs).poll(PollSettings(always(script, stopped)), {}).readings
    assert (reading.cause_code, reading.state, reading.cause) == cause


@pytest.mark.parametrize(
    ("refusal", "log"), [("refuses_error_log", "error"), ("refuses_self_test_log", "selftest")]
)
def test_a_refused_ata_log_is_dropped(bench_with, refusal, log):
    bench = bench_with(disk(**{refusal: True}))
    assert bench.poll()["/dev/sda"].is_partial
    assert not bench.poll()["/dev/sda"].is_partial
    assert "-l devstat" in bench.calls[0] and f"-l {log}" not in bench.calls[0]


def test_a_refused_log_is_asked_for_again_after_a_week_of_polls():
    answer = ReadResult(Reading("/dev/sda", "active"))
    known, skipped = learn(CachedDevice(), answer._replace(refused_logs=("error",)), KernelView()), 0
    while known.refused_logs and skipped <= RETRY_LOGS_POLLS:
        known, skipped = learn(known, answer, KernelView()), skipped + 1
    assert skipped == 7 * 24


@pytest.mark.parametrize(
    ("mode", "outcome"), [("STANDBY", "asleep"), ("STANDBY BY TIMER", "asleep"), ("SLEEP", "failed")]
)
def test_a_self_test_waits_for_a_sleeping_disk_but_not_for_a_dead_one(mode, outcome):
    assert read_start(ProgramOutput(f"Device is in {mode} mode, exit(2)\n".encode())).outcome == outcome
