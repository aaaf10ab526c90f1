"""The cycle and its store, on readings made by hand."""

import json
import sqlite3

import pytest

from driveagent.agent.alerts.lifecycle import acknowledge
from driveagent.agent.config.policy import Policy
from driveagent.agent.cycle import run_cycle
from driveagent.agent.state import database, reading_history, store
from driveagent.agent.views.summary import tally
from driveagent.collector.reading import Health, Identity, Poll, Reading
from driveagent.collector.reports.causes import NO_PERMISSION
from driveagent.collector.settings import DeviceRule
from driveagent.model.bundle import Bundle, Partition, Thresholds
from driveagent.model.features import Feature
from driveagent.model.trees import Forest, Split
from driveagent.support.clock import DAY, HOUR
from driveagent.support.errors import StateError

START = 20_000 * DAY
RULES_ALONE = Policy({})


def staircase(steps=range(1, 100)):
    """Risk is high-fly writes in percent, as no rule looks at those."""
    trees = tuple(Split(0, step - 0.5, True, False, None, 0.0, 0.0, 0.01) for step in steps)
    partition = Partition(0, (Forest(("high_fly_writes",), trees, False, float),))
    reference = ((0.1, 0.6), (1, 0.3), (2, 0.095), (100, 0.0))
    thresholds = Thresholds(p=2, floor=0.095, critical=0.895)
    return Policy(
        {"hdd": Bundle("stairs", (Feature("high_fly_writes"),), thresholds, (partition,), (), reference)}
    )


def disk(serial, source=None, wwn=None, model="ST4000DM000", health=Health(passed=True), **signals):  # noqa: B008
    identity = Identity(model, serial, wwn, kind="hdd", protocol="ata")
    return Reading(source or f"/dev/{serial}", "active", identity, {"pending_sectors": 0, **signals}, health)


class Host:
    def __init__(self, policy=RULES_ALONE):
        self.state, self.policy, self.now = database.open_scratch(), policy, START

    def poll(self, *readings, after=HOUR, scan_error=None):
        self.now += after
        with database.transaction(self.state):
            self.drives, changes, *_ = run_cycle(
                self.state, Poll(readings, scan_error), self.policy, self.now
            )
        return [(change.kind, change.alert.subject) for change in changes]

    def levels(self):
        return [drive.verdict.level for drive in self.drives]

    def ack(self, index=0):
        drive = self.drives[index]
        alert = store.open_alerts(self.state)[drive.id]
        store.save_alert(self.state, acknowledge(alert, drive.signals, self.now, None))


def test_the_window_keeps_every_poll_for_two_days_and_then_the_last_of_each_day():
    host = Host()
    for _ in range(130 * 4):
        host.poll(disk("Z1"), after=6 * HOUR)

    ages = [(host.now - entry.time) / HOUR for entry in reading_history.entries(host.state, "ST4000DM000_Z1")]

    assert [age for age in ages if age <= 48] == list(range(48, -1, -6))
    assert [age for age in ages if age > 48] == list(range(119 * 24 + 6, 48, -24))


def test_growth_within_the_first_day_is_still_seen_days_later():
    host = Host()
    host.poll(disk("Z1", crc_errors=0))
    host.poll(disk("Z1", crc_errors=9), after=0)
    assert host.drives[0].verdict.reasons[0].text.startswith("link CRC errors 0 → 9 today")

    host.poll(disk("Z1", crc_errors=9), after=3 * DAY)
    host.poll(disk("Z1", crc_errors=9))

    assert host.levels() == ["watch"]


def test_a_clock_that_jumps_ahead_and_back_wipes_no_days():
    host = Host()
    for _ in range(10):
        host.poll(disk("Z1"), after=DAY)
    host.poll(disk("Z1"), after=4000 * DAY)
    host.poll(disk("Z1"), after=-3999 * DAY)

    assert len(reading_history.history(host.state, "ST4000DM000_Z1", host.now, {})) == 11


def test_a_clock_that_is_set_back_for_good_still_builds_a_history_and_ends_a_hold():
    host = Host(staircase())
    for _ in range(125):
        host.poll(disk("Z1", high_fly_writes=50), after=DAY)

    changes = host.poll(disk("Z1", high_fly_writes=0), after=-3000 * DAY)
    for _ in range(20):
        changes += host.poll(disk("Z1", high_fly_writes=0), after=DAY)

    assert changes == [("resolved", "ST4000DM000_Z1")]
    assert len(reading_history.history(host.state, "ST4000DM000_Z1", host.now, {})) == 21


def test_a_counter_beyond_64_bits_is_stored_exactly():
    host = Host()
    host.poll(disk("Z1", written_bytes=2**70 + 1)._replace(raw={"media_errors": 2**96 + 12}))

    assert reading_history.entries(host.state, "ST4000DM000_Z1")[0].signals["written_bytes"] == 2**70 + 1
    assert reading_history.latest_raw(host.state, "ST4000DM000_Z1") == {"media_errors": 2**96 + 12}


def test_a_poll_that_fails_half_way_stores_nothing():
    host = Host()
    unstorable = disk("Z2")._replace(raw={"junk": object()})

    with pytest.raises(TypeError):
        host.poll(disk("Z1", health=Health(passed=False)), unstorable)

    assert reading_history.entries(host.state, "ST4000DM000_Z1") == []
    assert store.load_drives(host.state) == store.all_alerts(host.state) == []


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"serial": "Z1", "wwn": "0x5"}, {"serial": "Z2", "wwn": "0x5"}),
        ({"serial": "Z1", "wwn": "0x5"}, {"serial": "Z1", "wwn": "0x6"}),
        ({"serial": "Z1"}, {"serial": "Z1", "model": "HGST HUH72"}),
        ({"serial": "XXXXXXXX", "wwn": "0x5"}, {"serial": "XXXXXXXX", "wwn": "0x6"}),
    ],
)
def test_two_drives_that_share_a_name_keep_their_own_histories_when_their_paths_swap(one, other):
    host = Host()
    host.poll(disk(source="/dev/sda", crc_errors=1, **one), disk(source="/dev/sdb", crc_errors=2, **other))
    ids = [drive.id for drive in host.drives]

    host.poll(disk(source="/dev/sda", crc_errors=2, **other), disk(source="/dev/sdb", crc_errors=1, **one))

    assert [drive.id for drive in host.drives] == ids[::-1]
    assert host.levels() == ["ok", "ok"]


def test_a_sleeping_drive_is_known_by_its_serial_before_its_path():
    host = Host()
    host.poll(disk("Z1", "/dev/sda", pending_sectors=500), disk("Z2", "/dev/sdb"))

    host.poll(Reading("/dev/sdb", "asleep", Identity("ST4000", "Z1")), Reading("/dev/sda", "asleep"))

    asleep = {drive.identity.serial: drive.verdict.level for drive in host.drives if drive.state == "asleep"}
    assert asleep == {"Z1": "warning", None: "unknown"}


def test_a_path_that_was_never_read_becomes_the_drive_and_leaves_no_ghost():
    host = Host()
    denied = Reading("/dev/sda", "unreadable", cause=NO_PERMISSION.text, cause_code=NO_PERMISSION.code)
    assert [host.poll(denied) for _ in range(4)] == [[], [], [("opened", "host:unwatched")], []]
    assert host.levels() == ["unknown"]

    host.poll(disk("Z1", "/dev/sda"))

    assert [drive.id for drive in store.load_drives(host.state)] == ["ST4000DM000_Z1"]


def test_a_drive_is_missing_after_two_successful_scans_and_failed_ones_do_not_count():
    host = Host()
    host.poll(disk("Z1"))

    assert host.poll() == host.poll(scan_error="no smartctl") == []
    assert host.poll() == [("opened", "ST4000DM000_Z1")]
    assert host.drives[0].state == "missing"


@pytest.mark.parametrize(("count", "subject"), [(1, "ST4000DM000_Z0"), (3, "host:drives_lost")])
def test_a_failed_scan_does_not_resolve_the_alert_on_drives_that_were_already_unreadable(count, subject):
    host = Host()
    host.poll(*(disk(f"Z{index}") for index in range(count)))
    dead = [Reading(drive.source, "unreadable", cause="no answer") for drive in host.drives]
    assert [host.poll(*dead) for _ in range(3)] == [[], [], [("opened", subject)]]

    assert [host.poll(scan_error="no smartctl") for _ in range(3)] == [[], [], [("opened", "host:smartctl")]]
    assert host.poll(*dead) == [("resolved", "host:smartctl")]


def test_a_missing_drive_that_comes_back_unreadable_keeps_its_alert_until_it_is_read():
    host = Host()
    host.poll(disk("Z1"))
    assert host.poll() + host.poll() == [("opened", "ST4000DM000_Z1")]

    assert host.poll(Reading("/dev/Z1", "unreadable", cause="no answer")) == []
    assert host.levels() == ["warning"]
    assert host.poll(disk("Z1")) == []
    assert host.poll(disk("Z1"), after=DAY) == [("resolved", "ST4000DM000_Z1")]


def test_the_headline_still_counts_a_failing_drive_that_cannot_be_read():
    host = Host()
    host.poll(disk("Z1", health=Health(passed=False)), disk("Z2"))

    host.poll(scan_error="no smartctl")

    assert tally(host.drives) == "1 to replace now, 1 unreadable"


def test_a_drive_that_refuses_its_counters_but_says_passed_is_unreadable_and_not_cured():
    host = Host()
    host.poll(disk("Z1", pending_sectors=200), disk("Z2"))
    refusing = [disk(serial)._replace(signals={}, is_partial=True) for serial in ("Z1", "Z2")]

    news = [("escalated", "ST4000DM000_Z1"), ("opened", "ST4000DM000_Z2")]
    assert [host.poll(*refusing) for _ in range(3)] == [[], [], news]
    assert [drive.state for drive in host.drives] == ["unreadable", "unreadable"]

    host.poll(refusing[0]._replace(health=Health(passed=False)), disk("Z2"))
    assert host.levels() == ["critical", "ok"]


def test_a_failed_self_test_stands_while_the_drive_refuses_its_log():
    host = Host()
    host.poll(disk("Z1", health=Health(True, failed_self_test="the long self-test failed")))
    partial = disk("Z1")._replace(is_partial=True)

    assert host.poll(partial) == host.poll(partial) == []
    passed = partial._replace(raw={"self_tests": [{"type": "long", "outcome": "passed"}]})
    assert (host.poll(passed), host.levels()) == ([], ["ok"])
    assert host.poll(passed, after=DAY) == [("resolved", "ST4000DM000_Z1")]


def test_an_unplugged_usb_drive_is_only_watched_and_a_virtual_disk_just_goes():
    host = Host()
    host.poll(
        disk("Z1")._replace(removable=True), Reading("/dev/sdb", "unsupported", Identity("QEMU", "Q77"))
    )

    assert host.poll() == host.poll() == []
    assert host.levels() == ["watch"]


def test_a_drive_that_the_config_now_excludes_is_not_missing():
    host = Host()
    host.poll(disk("Z1", "/dev/sda"))
    host.policy = Policy({}, devices=(DeviceRule("/dev/sda", exclude=True),))

    assert host.poll() == host.poll() == []
    assert host.drives == []


def test_an_acknowledged_alert_returns_only_when_the_drive_gets_worse():
    host = Host()
    host.poll(disk("Z1", pending_sectors=200))
    host.ack()

    assert host.poll(disk("Z1", pending_sectors=230)) == []
    assert host.poll(disk("Z1", pending_sectors=401)) == [("returned", "ST4000DM000_Z1")]
    host.ack()
    assert host.poll(disk("Z1", pending_sectors=401, health=Health(False))) == [
        ("escalated", "ST4000DM000_Z1")
    ]


def test_a_level_that_wavers_escalates_once():
    host = Host()

    changes = [
        host.poll(disk("Z1", pending_sectors=200, health=Health(passed))) for passed in (True, False) * 3
    ]

    assert [kind for change in changes for kind, _ in change] == ["opened", "escalated"]


def test_a_second_group_of_lost_drives_is_told_too():
    host, shelves = Host(), [disk(f"Z{index}") for index in range(6)]
    host.poll(*shelves)

    changes = [host.poll(*present) for present in (shelves[:3], shelves[:3], shelves[:3], [], [], [])]

    assert [change for change in changes if change] == [
        [("opened", "host:drives_lost")],
        [("escalated", "host:drives_lost")],
    ]


def fleet(*risks, size=110):
    return [
        disk(f"Z{index}", high_fly_writes=risk) for index, risk in enumerate((*risks, *[0] * size)[:size])
    ]


def test_a_large_host_flags_its_top_p_and_an_acknowledged_drive_gives_up_its_place():
    host = Host(staircase())
    host.poll(*fleet(50, 40, 35, 5))
    assert host.levels()[:5] == ["warning", "warning", "watch", "ok", "ok"]

    host.ack(0)
    host.poll(*fleet(50, 40, 35, 5), after=DAY)

    assert host.levels()[:5] == ["warning", "warning", "warning", "ok", "ok"]


def test_a_bad_batch_is_one_alert_for_the_group():
    host = Host(staircase())

    changes = host.poll(*fleet(50, 40, *[20] * 15))

    assert [subject for _, subject in changes] == ["ST4000DM000_Z0", "ST4000DM000_Z1", "host:bad_batch_hdd"]
    assert host.poll(*fleet(50, 40, *[20] * 5)) == []
    assert host.poll(*fleet(50, 40, *[20] * 5), after=30 * DAY) == [("resolved", "host:bad_batch_hdd")]


def test_a_migration_keeps_the_data_and_readers_need_not_wait_for_it(tmp_path, monkeypatch):
    old = database.open_for_writing(tmp_path)
    kept = database.Fact("kept", int, 0)
    database.set_fact(old, kept, 7)
    old.close()
    monkeypatch.setattr(
        database, "MIGRATIONS", (*database.MIGRATIONS, ("ALTER TABLE facts ADD COLUMN note",))
    )

    with database.reading_state(tmp_path) as view:
        assert view.execute("SELECT value, note FROM facts WHERE name = 'kept'").fetchall() == [("7", None)]
    new = database.open_for_writing(tmp_path)

    assert database.schema_version(new) == len(database.MIGRATIONS)
    assert database.get_fact(new, kept) == 7
    new.close()


def test_a_migration_that_fails_changes_nothing(tmp_path, monkeypatch):
    database.open_for_writing(tmp_path).close()
    monkeypatch.setattr(database, "MIGRATIONS", (*database.MIGRATIONS, ("DROP TABLE readings", "NONSENSE")))
    with pytest.raises(StateError):
        database.open_for_writing(tmp_path)
    monkeypatch.undo()

    with database.reading_state(tmp_path) as view:
        assert reading_history.entries(view, "any") == []


def test_state_from_a_newer_release_is_refused_untouched(tmp_path):
    newer = sqlite3.connect(tmp_path / database.FILE_NAME)
    newer.execute("PRAGMA user_version = 99")
    newer.close()
    before = (tmp_path / database.FILE_NAME).read_bytes()

    with pytest.raises(StateError, match="newer driveagent"):
        database.open_for_writing(tmp_path)

    assert (tmp_path / database.FILE_NAME).read_bytes() == before


def test_a_stored_drive_that_lacks_a_newer_field_still_loads():
    host = Host()
    host.poll(disk("Z1"))
    record = json.loads(host.state.execute("SELECT record FROM drives").fetchone()[0])
    del record["hold"], record["judged"]["wear_out"]
    host.state.execute("UPDATE drives SET record = ?", (json.dumps(record),))

    assert store.load_drives(host.state) == host.drives
