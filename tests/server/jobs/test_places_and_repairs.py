"""The server's rates by place, times to a swap and returns, on simulated fleets with planted effects."""

import json

import pytest

from driveagent.server.storage import tables
from driveagent.server.storage.database import writing
from tests.server.fleet.test_daily_work import with_a_mirror
from tests.server.harness import DAY, HOSTILE, NOON, alert, drive, event, reading

START = NOON - 40 * DAY


def disk(serial, slot=0, **more):
    location = {"label": f"front slot {slot}", "slot": str(slot)}
    return drive(serial, location=location, signals={"power_on_hours": 9000}, **more)


def failing(serial, slot=0, **more):
    return disk(serial, slot, level="critical", why="pending sectors rose", **more)


def at(day):
    return START + day * DAY


def readings(document, days):
    return [reading(document, at(day)) for day in days]


def swapped(document, day, outcome="failed"):
    return event("label", document, at(day), label={"outcome": outcome})


def figures(fleet, day=40):
    fleet.now = at(day)
    return fleet.json("reliability")["fleets"][0]


def fill_racks(fleet, fails):
    """Four racks of three hosts of six disks. One that `fails` alerts on day 10, and goes 1 to 6 days on."""
    for number in range(12):
        events = []
        for slot in range(6):
            serial, last = f"H{number}S{slot}", 11 + slot if fails(number, slot) else 40
            events += readings(disk(serial, slot), (0, 10, last))
            if fails(number, slot):
                sick = failing(serial, slot)
                events += [alert("opened", sick, at(10), serial), swapped(sick, last)]
        rack = HOSTILE if number < 3 else f"r{number // 3}"
        fleet.send(*events, host=f"h{number}", tags={"rack": rack, "owner": "a&b=c; d" * 25})


def standing_out(found):
    return [place["name"] for factor in found["factors"] for place in factor["places"] if place["stands_out"]]


def test_a_planted_rack_stands_out_in_the_json_and_on_the_page(fleet):
    fill_racks(fleet, lambda host, slot: host < 3 and (host + slot) % 2)
    found = figures(fleet)
    assert standing_out(found) == [f"rack={HOSTILE}"]
    assert {each["name"]: each["compared"] for each in found["factors"]} == {
        "tag": 5,
        "host": 12,
        "slot": 6,
        "bay": 72,
    }
    assert (found["swaps"]["swapped"], found["swaps"]["median_days"]["value"]) == (9, 4)
    page = fleet.page("/reliability")
    for words in (
        "1 of 5 stands out",
        "failures on 3 of 3 hosts",
        "4.0 days",
        "came back: none of 9",
        "show 12",
    ):
        assert words in page
    assert "<script" not in page and "show 12" not in fleet.page("/reliability?every=host")


def test_as_many_failures_spread_over_the_fleet_blame_no_place(fleet):
    fill_racks(fleet, lambda host, slot: host % 4 and host % 6 == slot)
    found = figures(fleet)
    assert (found["failures"], standing_out(found)) == (9, [])
    assert "By tag: none of 5 stands out" in fleet.page("/reliability")


def test_hosts_of_one_name_are_kept_apart(fleet):
    fleet.send(*readings(disk("A"), (0, 1)), swapped(disk("A"), 1))
    fleet.send(*readings(disk("B"), (0, 1)), host_id="id-twin")
    assert [each["name"] for each in figures(fleet)["factors"][0]["places"]] == ["id-alpha", "id-twin"]


def test_each_alert_is_swapped_open_or_ended_and_heat_is_no_wait_for_a_swap(fleet):
    hot = disk("hot", 3, level="warning", reasons=[{"code": "heat", "text": "61 °C", "level": "warning"}])
    fleet.send(
        *readings(disk("cleared", 2), (0, 39)),
        alert("opened", failing("swapped"), at(1), "a"),
        swapped(failing("swapped"), 4, "retired"),
        alert("opened", failing("open", 1), at(28), "b"),
        alert("opened", failing("cleared", 2), at(2), "c"),
        alert("resolved", disk("cleared", 2), at(4), "c"),
        alert("opened", hot, at(0), "d"),
    )
    found = figures(fleet)["swaps"]
    assert [found[key] for key in ("alerts", "swapped", "open", "ended", "longest_open_days")] == [
        3,
        1,
        1,
        1,
        12,
    ]
    assert [each["share"] and each["share"]["value"] for each in found["within"]] == [0, 0.5, None, None]
    assert "the oldest for 12 days" in fleet.page("/reliability")


def live(fleet, *events, day, **envelope):
    fleet.now = at(day)
    fleet.send(*events, **envelope)


def alerted(fleet):
    live(fleet, *readings(failing("Z1"), [0]), alert("opened", failing("Z1"), at(0)), day=0)


def mark(fleet, outcome, day):
    fleet.now = at(day)
    fleet.act("drives/ST4000_Z1/mark", outcome=outcome)


def test_a_new_drive_in_the_bay_is_the_swap_however_late_the_mark(fleet):
    alerted(fleet)
    dead = failing("Z1", state="missing")
    live(fleet, alert("escalated", dead, at(2)), day=2)
    live(fleet, *readings(dead, [5]), *readings(disk("new"), [5]), day=5)
    mark(fleet, "failed", 20)
    found = figures(fleet)
    assert (found["swaps"]["median_days"]["value"], found["returns"]["left"]) == (5, 1)


def test_a_marked_drive_is_not_swapped_until_it_goes_and_has_not_come_back(fleet):
    alerted(fleet)
    mark(fleet, "failed", 1)
    live(fleet, *readings(failing("Z1"), range(2, 9)), alert("opened", failing("Z1"), at(5), "again"), day=8)
    found = figures(fleet, 8)
    assert (found["swaps"]["swapped"], found["returns"]) == (0, None)
    found = figures(fleet, 12)
    assert (found["swaps"]["alerts"], found["swaps"]["median_days"]["value"]) == (1, 8)
    assert (found["returns"]["left"], found["returns"]["came_back"]) == (1, 0)


def test_a_mark_that_is_taken_back_is_no_swap(fleet):
    alerted(fleet)
    mark(fleet, "failed", 1)
    mark(fleet, "in_service", 1.1)
    found = figures(fleet)
    assert (found["swaps"]["swapped"], found["returns"]) == (0, None)


@pytest.mark.parametrize(
    ("outcome", "host", "day", "back"),
    [("failed", "beta", 4, "2026-01-24"), ("retired", "alpha", 20, "2026-02-09")],
)
def test_a_drive_comes_back_on_another_host_or_after_a_time_away(fleet, outcome, host, day, back):
    alerted(fleet)
    gone = failing("Z1", state="missing")
    live(fleet, swapped(gone, 3, outcome), event("removed", gone, at(3)), day=3)
    live(fleet, *readings(disk("Z1"), [day]), day=day, host=host)
    returned = {"drive": "ST4000_Z1", "left": "2026-01-23", "back": back, "in_service": True}
    assert figures(fleet)["returns"]["drives"] == [returned]
    assert "Drives that came back: 1 of 1" in fleet.page("/reliability")


@pytest.mark.slow
def test_a_real_agents_swap_is_timed_and_its_drive_is_found_again(site):
    machine = with_a_mirror(site)
    (opened,) = (each.opened for each in machine.alerts() if "BAD" in each.subject)
    site.fleet.now += 3 * DAY
    site.act("BAD", "replace")
    site.poll()
    pulled, condition = site.fleet.now, machine.drives.pop("BAD")
    machine.drives["SPARE"] = {"slot": 1, "array": "md0/raid1"}
    site.poll(2)
    site.fleet.now += 10 * DAY
    site.add("beta").drives["BAD"] = condition
    site.poll()
    found = site.fleet.json("reliability")["fleets"][0]
    assert found["swaps"]["median_days"]["value"] == pytest.approx((pulled - opened) / DAY, abs=0.1)
    assert (found["swaps"]["swapped"], found["returns"]["came_back"]) == (1, 1)
    assert [each["name"] for each in found["factors"]] == ["host", "slot", "bay"]


def test_a_sound_drive_that_was_retired_and_used_again_is_no_repair(fleet):
    fleet.send(*readings(disk("Z1"), [0]), swapped(disk("Z1"), 1, "retired"), *readings(disk("Z1"), [9]))
    found = figures(fleet)
    assert found["swaps"] is found["returns"] is None


def test_the_page_shows_figures_that_an_earlier_release_stored(fleet):
    fleet.send(*readings(disk("A"), (0, 1)), swapped(disk("A"), 1))
    earlier = {
        key: value for key, value in figures(fleet).items() if key not in ("factors", "swaps", "returns")
    }
    with writing(fleet.service.engine) as connection:
        connection.execute(tables.studies.update().values(body=json.dumps([earlier])))
    assert "By model" in fleet.page("/reliability")
