"""What is told, when, and in which words."""

import json

import pytest

from driveagent.agent.config.defaults import DriveOverride
from driveagent.collector.reading import Health, Identity, Reading
from driveagent.collector.reports import causes
from simulator.drives import Drive, at

SOUND, FAILING = Health(passed=True), Health(passed=False)


def disk(serial="Z0000001", health=SOUND, kind="hdd", firmware="CC54", model="ST4000DM000", **signals):
    identity = Identity(model, serial, None, firmware, kind, "ata", 4_000_787_030_016)
    return Reading(
        f"/dev/sd{chr(96 + int(serial[-1]))}", "active", identity, {"pending_sectors": 0, **signals}, health
    )


def unread(path, cause):
    return Reading(path, cause.state, cause=cause.text, cause_code=cause.code)


def changes(messages):
    return [message["change"] for message in messages]


def test_a_message_says_what_to_do_which_drive_why_the_risk_and_the_next_command(desk_with):
    desk = desk_with(with_models=True)
    desk.poll(disk())
    [message] = desk.poll(disk(pending_sectors=212, offline_uncorrectable=212), hours=6 * 24)
    title, evidence, ending = message["text"].split("\n\n")
    assert (
        title == message["title"] == "Replace now: storage-07, /dev/sda (ST4000DM000, 4 TB, serial Z0000001)"
    )
    assert "Pending sectors 0 → 212 in 6 days.\n" in evidence
    assert evidence.endswith(f"\nRisk of failure within 30 days: {message['drive']['risk']:.0%}.")
    assert ending.startswith("Next: driveagentctl replace Z0000001\n")


@pytest.mark.parametrize("acknowledged", [False, True])
def test_new_hard_evidence_on_a_critical_drive_is_news(desk, acknowledged):
    tested = Health(True, failed_self_test="the long self-test failed")
    desk.poll(disk(health=tested))
    if acknowledged:
        desk.ack("Z0000001", "ticket 42")
    [failing] = desk.polls(3, disk(health=tested._replace(passed=False)))
    [missing] = desk.polls(5)
    assert "New: the firmware says the drive is failing." in failing["text"]
    assert (
        ('with the note "ticket 42"' in failing["text"]) == acknowledged == (failing["change"] == "returned")
    )
    assert missing["title"].startswith("Drive missing: ")
    assert "driveagentctl forget Z0000001" in missing["text"]


@pytest.mark.parametrize(
    ("then", "now", "returns"),
    [(1020, 1060, False), (1020, 1300, True), (40_000, 40_500, True), (10, 18, False), (10, 30, True)],
)
def test_an_acknowledged_drive_returns_for_heavy_growth_and_not_for_a_trickle(desk, then, now, returns):
    desk.poll(disk(health=FAILING, reallocated_sectors=then))
    desk.ack("Z0000001")
    told = desk.polls(3, disk(health=FAILING, reallocated_sectors=now))
    assert changes(told) == ["returned"] * returns
    assert all(f"Reallocated sectors went from {then:,} to {now:,}." in message["text"] for message in told)


def test_an_acknowledged_drive_returns_when_its_error_log_fills(desk):
    desk.poll(disk(logged_device_faults=4))
    desk.ack("Z0000001")
    assert desk.poll(disk(logged_device_faults=6)) == []
    assert changes(desk.poll(disk(logged_device_faults=40))) == ["returned"]


def test_growth_after_a_fall_returns_too(desk):
    desk.poll(disk(health=FAILING, pending_sectors=500))
    desk.ack("Z0000001")
    assert desk.poll(disk(health=FAILING)) == []
    assert changes(desk.poll(disk(health=FAILING, pending_sectors=300))) == ["returned"]


def test_an_agent_that_never_could_read_tells_so_once_and_a_virtual_machine_never(desk_with):
    blind, virtual = desk_with(), desk_with()
    denied = [unread(path, causes.NO_PERMISSION) for path in ("/dev/sda", "/dev/sdb")]
    [message] = blind.polls(30, *denied)
    assert message["title"] == "Drives not watched: storage-07"
    assert "/dev/sda, /dev/sdb: permission denied" in message["text"]
    assert "Next: driveagentctl doctor" in message["text"]
    [resolved] = blind.poll(disk("Z0000001"), disk("Z0000002"))
    assert "can be read now" in resolved["text"]
    assert virtual.polls(5, unread("/dev/sda", causes.VIRTUAL)) + virtual.polls(5) == []


@pytest.mark.parametrize("others", [[], [disk("Z0000002")]])
def test_a_drive_that_is_dead_from_the_first_poll_has_an_alert_of_its_own(desk, others):
    [message] = desk.polls(10, unread("/dev/sda", causes.NO_ANSWER), *others)
    assert message["title"] == "Drive unreadable: storage-07, /dev/sda"
    assert desk.drives["/dev/sda"].verdict.level == "warning"


@pytest.mark.parametrize("kind", ["hdd", "ssd", "nvme"])
@pytest.mark.parametrize("configured", [False, True])
def test_heat_that_lasts_alerts_as_heat(desk_with, kind, configured):
    desk = desk_with(drives=(DriveOverride(model="ST*", temperature_limit=45),) * configured)
    limit = {"temperature_limit_celsius": 70 if configured else 45}
    hot, cool = (disk(kind=kind, temperature_celsius=degrees, **limit) for degrees in (50, 38))
    assert desk.polls(2, hot) + desk.poll(cool) + desk.polls(2, hot) == []
    [message] = desk.polls(10, hot)
    assert message["title"].startswith("Check the cooling: ")
    assert "50 °C, over its limit of 45 °C for 2 hours" in message["text"]
    assert "replace" not in message["text"].lower()
    [resolved] = desk.polls(30, cool)
    assert "The temperature is back to normal, at 38 °C." in resolved["text"]


def test_a_warm_disk_within_its_own_limit_is_no_alert(desk):
    assert desk.polls(10, disk(temperature_celsius=62, temperature_limit_celsius=70)) == []


def test_three_drop_outs_in_a_day_are_one_story(desk):
    desk.poll(disk())
    told = [message for _ in range(3) for message in desk.polls(2) + desk.polls(6, disk())]
    assert changes(told) == ["opened"]
    [resolved] = desk.polls(24, disk())
    assert "The drive is back, and answers again." in resolved["text"]


@pytest.mark.parametrize(
    ("trouble", "title"),
    [
        ({"temperature_celsius": 65}, "Check the cooling"),
        (
            {"health": Health(False, "Warning - enclosure degraded", exception=(0x0B, 2))},
            "Check the enclosure",
        ),
        ({"model": "ST31000340AS", "firmware": "SD15"}, "Update the firmware"),
        (None, "Check the controller"),
    ],
)
def test_one_message_names_all_drives_that_share_a_cause(desk, trouble, title):
    serials = [f"Z000000{number}" for number in range(1, 10)]
    if trouble is None:
        desk.poll(*map(disk, serials))
    [message] = desk.polls(8, *(disk(serial, **trouble) for serial in serials if trouble))
    assert message["title"] == f"{title}: storage-07"
    assert all(serial in message["text"] for serial in serials)
    desk.ack("Z0000004")
    assert all(alert.acknowledgement for alert in desk.alerts.values())


def test_only_a_channel_at_watch_hears_of_a_bad_cable(desk_with):
    usual, keen = desk_with(), desk_with("watch")
    for desk in (usual, keen):
        desk.poll(disk(crc_errors=0))
    assert usual.polls(3, disk(crc_errors=9)) == []
    assert usual.alerts == {}
    [message] = keen.polls(3, disk(crc_errors=9))
    assert message["title"].startswith("Check the cable: storage-07, /dev/sda")
    [resolved] = keen.polls(10, disk(crc_errors=9), hours=24)
    assert "The link has had no new errors." in resolved["text"]


def test_an_upgrade_repeats_nothing_and_tells_what_it_newly_finds(desk):
    old, defective = disk(health=FAILING), disk("Z0000002", FAILING, model="ST31000340AS")
    desk.poll(old, defective)
    for identifier, record in desk.state.execute("SELECT id, record FROM alerts").fetchall():
        kept = ("id", "subject", "title", "level", "reasons", "opened", "last_critical", "revision")
        released = json.dumps({key: json.loads(record)[key] for key in kept})
        desk.state.execute("UPDATE alerts SET record = ? WHERE id = ?", (released, identifier))
    found = defective._replace(identity=defective.identity._replace(firmware="SD15"))
    [message] = desk.polls(3, old, found)
    assert "New: firmware SD15" in message["text"]


def test_one_old_jump_does_not_read_as_growth_and_old_counts_say_why_they_matter(desk_with):
    desk = desk_with(with_models=True)
    desk.poll(disk())
    desk.polls(49, disk(pending_sectors=64), hours=24)
    [reason] = desk.drives["Z0000001"].verdict.reasons
    assert reason.text.startswith(
        "pending sectors 0 → 64, last grew 48 days ago; disks with such old counts still"
    )


def test_ack_for_a_time_and_unack_through_the_commands(make_agent):
    agent = make_agent(
        [
            Drive(serial, path, script=(at(failing=True),))
            for serial, path in (("A1", "/dev/sda"), ("B2", "/dev/sdb"))
        ]
    )
    agent.poll()
    assert all(each["acknowledged_until"] for each in agent.json("ack", "A1", "B2", "--for", "2h")["alerts"])
    assert "is open again" in agent.ctl("unack", "B2").stdout
    assert "was not acknowledged" in agent.ctl("unack", "B2").stdout
    assert "--for must be a time" in agent.ctl("ack", "A1", "--for", "2").stderr
    assert "returned" not in agent.poll(after_hours=1)
    assert [drive["acknowledged"] for drive in agent.drives().values()] == [True, False]
    assert agent.poll(after_hours=2).count("returned") == 1
    assert not agent.drives()["A1"]["acknowledged"]


def test_show_heads_each_column_with_its_true_age(make_agent):
    agent = make_agent([Drive("A1", "/dev/sda")], days_ago=21)
    agent.poll()
    agent.poll(after_hours=21 * 24)
    [heading] = [line for line in agent.ctl("show", "A1").stdout.splitlines() if line.startswith("SIGNAL")]
    assert heading.split() == ["SIGNAL", "NOW", "21", "DAYS", "AGO"]
