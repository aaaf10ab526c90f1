"""Hosts whose smartctl has no JSON."""

import pytest

from driveagent.collector.reports import causes
from driveagent.collector.settings import PollSettings
from driveagent.collector.smartctl.commands import smartctl_version
from driveagent.collector.smartctl.poller import Poller
from driveagent.support.errors import DriveagentError
from simulator.drives import Drive, at

DRIVES = (
    Drive("SIM1", "/dev/sda", script=(at(pending_sectors=16),)),
    Drive("SIM2", "/dev/nvme0", "nvme", (at(media_errors=1234),)),
    Drive("SIM3", "/dev/sdb", "sas"),
    Drive("SIM4", "/dev/bus/0", "ssd", type="megaraid,3"),
    Drive("SIM5", "/dev/sdc", script=(at(asleep=True),)),
    Drive("SIM6", "/dev/sdd", "virtual"),
    Drive("SIM7", "/dev/sde", script=(at(unreadable=True),)),
)


def essentials(readings):
    return {source: reading._replace(raw={}, output=b"") for source, reading in readings.items()}


def test_smartctl_6_gives_the_readings_of_7_with_no_more_calls(bench_with):
    bench = bench_with(*DRIVES)
    # Later versions also read a SAS drive's pending defects.
    bench.host.change_host(version="7.2")
    with_json = bench.poll()
    calls = len(bench.calls)
    bench.host.change_host(version="6.6")
    assert essentials(bench.poll()) == essentials(with_json) and bench.last.scan_error is None
    # The dead disk is asked again without the power check.
    assert len([call for call in bench.calls if "--scan" not in call]) == calls == len(DRIVES) + 1
    assert len(with_json) == len(DRIVES)
    assert "-x -n standby -d sat /dev/sda" in bench.calls
    assert smartctl_version(str(bench.host.smartctl)) == (6, 6)


def test_a_log_refused_in_text_is_not_asked_for_again(bench_with):
    bench = bench_with(Drive("SIM1", "/dev/nvme0", "nvme", (at(refuses_error_log=True),)))
    bench.host.change_host(version="6.6")
    assert "partial read" in bench.poll()["/dev/nvme0"].notes[0]
    assert bench.poll()["/dev/nvme0"].notes == ()


def test_a_failed_text_scan_and_a_denied_read_keep_their_causes(bench_with):
    bench = bench_with(DRIVES[0])
    bench.host.change_host(version="6.6", permission_denied=True)
    assert bench.poll()["/dev/sda"].cause == causes.NO_PERMISSION.text
    bench.host.change_host(scan_fails=True)
    assert bench.poll()["/dev/sda"].cause == bench.last.scan_error
    assert "could not list the drives" in bench.last.scan_error


def test_a_host_without_disks_is_no_failed_scan(script):
    old = script("""case "$*" in *--json*) echo "smartctl 6.5"; exit 1;; esac
echo '# scan_smart_devices: glob(3) aborted matching pattern /dev/discs/disc*'""")
    poll = Poller().poll(PollSettings(old), {})
    assert (poll.readings, poll.scan_error) == ((), None)


def test_smartctl_5_is_too_old(bench_with):
    bench = bench_with(DRIVES[0])
    bench.host.change_host(version="5.43")
    assert bench.poll()["/dev/sda"].cause == bench.last.scan_error
    assert "version 5.43, which is too old" in bench.last.scan_error
    with pytest.raises(DriveagentError, match="too old"):
        smartctl_version(str(bench.host.smartctl))


def test_the_daemon_alerts_through_smartctl_6(make_agent):
    agent = make_agent(DRIVES[:2], script=[at(version="6.6")])
    agent.host.change("SIM1", failing=True)
    agent.poll()
    drives = agent.drives()
    assert drives["SIM1"]["level"] == "critical" and drives["SIM2"]["signals"]["media_errors"] == 1234
