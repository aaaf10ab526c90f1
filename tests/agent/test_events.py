"""The real daemon between two hourly polls, on a simulated host whose kernel logs to a real journal."""

import json
from contextlib import closing
from datetime import datetime

import pytest

from driveagent.agent.state import database, reading_history, store
from simulator.drives import Drive, at
from simulator.kernel import JOURNAL_WRITER

pytestmark = pytest.mark.skipif(not JOURNAL_WRITER.exists(), reason="systemd-journal-remote is missing")

# The first event comes so many seconds after the first poll.
START = 600
GONE, BACK = "sd 0:0:0:0: Stopping disk", "sd 0:0:0:0: Attached SCSI disk"
IO_ERROR = "I/O error, dev sda, sector 8 op 0x0:(READ) flags 0x0 phys_seg 1 prio class 0"
TIMEOUT = "sd 1:0:0:0: attempting task abort!"


def after(seconds, kernel_logs="a line that says nothing of drives", **values):
    return at(hour=(START + seconds) / 3600, kernel_logs=kernel_logs, **values)


def member(slot, *script, array="md0/raid5"):
    return Drive(f"SIM{slot}", f"/dev/sd{'abcdef'[slot]}", script=(at(slot=slot, array=array), *script))


@pytest.fixture
def watch(make_agent, listen):
    """Runs the daemon, and gives the host, with each message and its delay from the first event."""

    def run(*drives, minutes=30, before=lambda agent: None, **settings):
        hook = listen()
        agent = make_agent(drives, notify=[{"type": "webhook", "url": hook.url}], **settings)
        agent.host.log_kernel("Linux version 6.1")
        before(agent)
        start = agent.host.now + START
        agent.log = agent.run_for(hours=minutes / 60)
        agent.told = [
            (datetime.fromisoformat(each["time"].replace("Z", "+00:00")).timestamp() - start, each)
            for each in hook.accepted
        ]
        agent.extra_calls = [call for call in agent.host.calls() if call.time >= start and call.device]
        return agent

    return run


def test_a_pulled_drive_is_told_within_a_minute_and_no_other_is_read(watch):
    agent = watch(member(0, after(0, GONE, plugged=False)), member(1), member(2))

    [(delay, message)] = agent.told
    assert 25 <= delay < 60
    assert (message["drive"]["serial"], message["drive"]["state"]) == ("SIM0", "missing")
    assert "slot 0" in message["title"]
    assert "driveagentctl replace SIM0" in message["text"]
    assert agent.json("arrays")["arrays"][0]["state"] == "degraded"
    assert agent.extra_calls == []
    assert [agent.drives()[serial]["level"] for serial in ("SIM1", "SIM2")] == ["ok", "ok"]


def test_a_failed_member_is_read_and_told_at_once(watch):
    agent = watch(member(0), member(1, after(0, member_state="FAULTED")), member(2))

    [(delay, message)] = agent.told
    assert delay < 10
    assert "has thrown it out" in message["text"]
    assert [call.device for call in agent.extra_calls] == ["/dev/sdb"]


@pytest.mark.parametrize(
    "script",
    [
        [after(0, GONE, plugged=False), after(20, BACK, plugged=True)],
        [after(0, GONE, plugged=False), after(20, BACK, plugged=True, path="/dev/sdf")],
        [after(0, TIMEOUT, unreadable=True), after(45, unreadable=False)],
    ],
    ids=["same name", "new name", "no answer"],
)
def test_a_link_reset_is_no_alert(watch, script):
    agent = watch(Drive("SIM0", "/dev/sda", script=tuple(script)), Drive("SIM1", "/dev/sdb"))

    assert "looked again" in agent.log
    assert agent.told == []
    assert {serial: each["state"] for serial, each in agent.drives().items()} == {
        "SIM0": "active",
        "SIM1": "active",
    }


def test_a_scheduled_poll_does_not_cut_the_second_look_short(watch):
    # Whatever its jitter, the second scheduled poll is due between the first look and the drive's return.
    script = (after(-START + 40, GONE, plugged=False), after(-START + 62, BACK, plugged=True))

    agent = watch(Drive("SIM0", "/dev/sda", script=script), poll_interval="55s", minutes=2)

    assert agent.told == []


def test_a_shutdown_is_no_alert(watch):
    drives = [
        member(slot, after(0, GONE, plugged=False), after(100, BACK, plugged=True)) for slot in range(3)
    ]
    agent = watch(*drives, minutes=(START + 20) / 60)
    agent.host.advance(hours=0.1)
    agent.host.reboot()
    agent.poll()

    assert agent.json("alerts", "--all")["alerts"] == []


def test_a_drive_that_comes_late_after_a_boot_is_not_called_missing_when_another_arrives(watch):
    def boot_without_drives(agent):
        agent.poll()
        agent.host.advance(hours=0.02)

    gone = at(hour=0.01, plugged=False)
    early = Drive("SIM0", "/dev/sda", script=(gone, after(-500, BACK, plugged=True)))
    late = Drive("SIM1", "/dev/sdb", script=(gone, after(0, BACK, plugged=True)))

    agent = watch(early, late, before=boot_without_drives)

    assert agent.told == []
    assert {each["state"] for each in agent.drives().values()} == {"active"}


def test_a_second_path_comes_and_goes_without_a_second_drive(watch):
    script = (after(0, second_path="/dev/sdc"), after(100, path="/dev/sdc", second_path=None))
    agent = watch(Drive("SIM0", "/dev/sda", "sas", script), Drive("SIM1", "/dev/sdb"))

    assert agent.told == []
    assert [(each["serial"], each["source"]) for each in agent.json("status")["drives"]] == [
        ("SIM1", "/dev/sdb"),
        ("SIM0", "/dev/sdc"),
    ]


def test_a_kernel_error_has_its_drive_judged_by_the_rules(watch):
    failing = Drive("SIM0", "/dev/sda", script=(after(0, IO_ERROR, failing=True),))
    cdrom = Drive("SIM1", "/dev/sdb", script=(after(300, IO_ERROR.replace("sda", "sr0")),))

    agent = watch(failing, cdrom)

    [(delay, message)] = agent.told
    assert (delay < 30, message["alert"]["level"]) == (True, "critical")
    assert agent.log.count("looked again") == 1


def test_an_extra_poll_wakes_no_disk(watch):
    sleeper = Drive("SIM0", "/dev/sda", script=(after(-10, asleep=True), after(0, IO_ERROR)))

    agent = watch(sleeper, devices=[{"path": "/dev/sda", "wake": True}], smartctl={"wake_after": "1s"})

    assert agent.extra_calls
    assert all("-n" in call.arguments for call in agent.extra_calls)
    assert agent.drives()["SIM0"]["state"] == "asleep"


def test_extra_polls_cast_no_vote_and_count_no_time(watch, bare_model):
    work = at(mount="/srv", requests_per_second=50, temperature_celsius=70)
    errors = [after(seconds, TIMEOUT) for seconds in (0, 60, 120, 5900)]
    drive = Drive("SIM0", "/dev/sda", script=(work, after(-10, command_timeouts=1), *errors))

    agent = watch(drive, minutes=112, models={"hdd": bare_model("command_timeouts")})

    with closing(database.open_for_writing(agent.state_dir)) as state:
        [stored] = store.load_drives(state)
        entries = reading_history.entries(state, stored.id)
    assert [each.grade for each in entries] == ["ok", None, None, None, "warning", None]
    assert entries[-1].time - entries[0].time > 1.75 * 3600
    assert entries[-1].signals["io_per_second"] == entries[-2].signals["io_per_second"]
    assert agent.json("show", "SIM0")["drives"][0]["raw"]["workload"]["mounts"]
    assert agent.told == []


@pytest.mark.slow
def test_a_flapping_cable_and_a_flood_cost_few_polls_and_delay_no_other_news(watch):
    flaps = [after(16 * turn, GONE, plugged=bool(turn % 2)) for turn in range(40)]
    flood = [after(16 * turn, IO_ERROR.replace("sda", "sdb")) for turn in range(40)]
    drives = (Drive("SIM0", "/dev/sda", script=tuple(flaps)), Drive("SIM1", "/dev/sdb", script=tuple(flood)))

    agent = watch(*drives, Drive("SIM2", "/dev/sdc", script=(after(500, GONE, plugged=False),)), minutes=22)

    assert agent.log.count("looked again") <= 22
    assert sum(call.device == "/dev/sdb" for call in agent.extra_calls) == 3
    told = [message["drive"]["serial"] for _, message in agent.told]
    assert len(told) == len(set(told))
    [delay] = (delay for delay, message in agent.told if message["drive"]["serial"] == "SIM2")
    assert delay < 500 + 60


def test_a_swap_ends_as_it_happens(watch):
    def plan_swap(agent):
        agent.poll()
        assert agent.ctl("replace", "SIM0").returncode == 0
        assert agent.host.is_lit(0)

    new = Drive("SIM9", "/dev/sdf", script=(at(plugged=False), after(120, BACK, plugged=True, slot=0)))
    old = member(0, after(0, GONE, plugged=False))

    agent = watch(old, member(1), member(2), new, before=plan_swap, minutes=13)

    assert not agent.host.is_lit(0)
    assert agent.drives()["SIM9"]["replaces"].endswith("SIM0")
    assert agent.told == []


@pytest.mark.slow
def test_a_faulted_zfs_member_is_noticed_with_no_event(make_agent, start, wait_for, tmp_path):
    agent = make_agent([member(slot, array="tank/mirror-0") for slot in range(2)])
    health = agent.host.folder / "proc/spl/kstat/zfs/tank/state"
    health.parent.mkdir(parents=True)
    health.write_text("ONLINE\n")
    start(agent, DRIVEAGENT_SYSFS=str(agent.host.sysfs))
    wait_for(lambda: "polled: " in (tmp_path / "log").read_text())

    agent.host.change("SIM1", member_state="FAULTED")
    health.parent.mkdir(parents=True, exist_ok=True)
    health.write_text("DEGRADED\n")

    wait_for(lambda: "looked again" in (tmp_path / "log").read_text())
    assert "has thrown it out" in json.dumps(agent.json("alerts"))
