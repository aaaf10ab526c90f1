"""What an operator does on the server, and what the hosts make of it."""

import csv
import io
import logging

from tests.server.harness import DAY, HOSTILE, drive, reading

DYING = {"pending_sectors": 400, "reallocated_sectors": 900, "reported_uncorrectable": 60}


def with_a_mirror(site, **settings):
    machine = site.add("alpha", **settings)
    machine.drives = {
        serial: {"slot": slot, "array": "md0/raid1"} for slot, serial in enumerate(("BAD", "FINE"), 1)
    }
    site.poll()
    machine.drives["BAD"].update(DYING)
    site.poll(3)
    return machine


def rows_of(fleet, path):
    return list(csv.DictReader(io.StringIO(fleet.page(path).lstrip("\ufeff"))))


def test_bay_array_and_consequence_are_in_the_list_the_search_the_csv_and_the_message(site):
    with_a_mirror(site)
    (listed,) = site.fleet.items("replace-list")
    bay = listed["location"]["label"]
    assert (listed["arrays"][0]["name"], listed["consequence"]) == ("md0", "no_redundancy")
    assert (list(site.drives(q="md0")), list(site.drives(q=f"{bay} no_redundancy BAD"))) == (
        ["BAD", "FINE"],
        ["BAD"],
    )
    (row,) = rows_of(site.fleet, "/replace-list.csv")
    assert (row["bay"], row["consequence"], "md0" in row["arrays"]) == (bay, "no_redundancy", True)
    message = site.told()[-1]
    assert message.title.startswith(f"Replace now: alpha, {bay} (")
    assert "Its loss would leave no redundancy." in message.body
    assert [each["failing"] for each in site.fleet.items("arrays")] == [[listed["id"]]]
    assert "md array md0" in site.fleet.page("/")


def test_a_swap_that_was_planned_here_pages_nobody_and_loses_no_note(site):
    machine = with_a_mirror(site)
    site.told()
    site.act("BAD", "acknowledge", note="ticket 7")
    site.act("BAD", "replace", note="RMA 9")
    site.poll()
    assert machine.agent.json("alerts")["alerts"][0]["acknowledged_by"] == "operator"
    assert "acknowledged by operator: ticket 7" in " ".join(machine.agent.ctl("alerts").stdout.split())
    assert site.drive("BAD")["replacement"]["confirmed"]

    del machine.drives["BAD"]
    site.poll(2)
    machine.drives["SPARE"] = {"slot": 1, "array": "md0/raid1"}
    site.poll(2)
    old = site.drive("BAD")
    assert (old["removed"], old["replaced_by"]) == (True, site.drive("SPARE")["id"])
    assert (old["label"]["outcome"], old["label"]["by"]) == ("failed", "operator")
    assert {(each["by"], each["note"]) for each in old["actions"]} >= {
        ("operator", "ticket 7"),
        ("operator", "RMA 9"),
    }
    assert [each.level for each in site.told()] == ["ok"]
    report = site.fleet.page(f"/drives/{old['id']}/report.txt")
    assert "Current_Pending_Sector" in report


def test_a_replacement_that_would_lose_data_is_refused(site):
    with_a_mirror(site)
    site.act("BAD", "replace")
    refusal = site.fleet.operator.post(f"{site.fleet.url}/api/v1/drives/{site.drive('FINE')['id']}/replace")
    assert (refusal.status_code, "would lose data" in refusal.json()["error"]) == (409, True)


def test_an_acknowledgement_that_is_taken_back_and_a_mute_reach_the_host(site):
    machine = with_a_mirror(site)
    site.act("BAD", "acknowledge")
    site.poll()
    site.act("BAD", "unacknowledge")
    site.act("BAD", "mute", duration="4h")
    site.poll(2)
    assert machine.alerts()[0].acknowledgement is site.drive("BAD")["acknowledgement"] is None
    assert site.fleet.items("alerts")[0]["muted_until"]
    assert [(each["action"], each["state"]) for each in site.fleet.items("orders")] == [("mute", "done")]


def test_an_action_on_many_drives_is_done_to_all_or_none_and_kept_with_its_author(fleet, caplog):
    caplog.set_level(logging.INFO)
    fleet.send(*(reading(drive(serial, "warning", why="x")) for serial in ("Z1", "Z2")), reading(drive("Z3")))
    ids = [f"ST4000_Z{number}" for number in (1, 2, 3)]
    refusal = fleet.operator.post(f"{fleet.url}/api/v1/drives/acknowledge", json={"drives": ids})
    assert (refusal.status_code, fleet.items("actions")) == (409, [])

    fleet.act("drives/acknowledge", drives=ids[:2], note=f"={HOSTILE}")
    assert [each["acknowledgement"]["by"] for each in fleet.items("replace-list")] == ["operator"] * 2
    assert [(row["by"], row["note"]) for row in rows_of(fleet, "/activity.csv")] == [
        ("operator", f"'={HOSTILE}")
    ] * 2
    assert "Acknowledged by operator" in rows_of(fleet, "/drives.csv?q=Z1")[0]["actions"]
    assert 'action="acknowledge" on="ST4000_Z1" by="operator"' in caplog.text
    assert "<script>" not in fleet.page("/drives/ST4000_Z1") + fleet.page("/activity")


def test_tags_filter_the_lists_and_a_host_has_a_page(site):
    with_a_mirror(site, tags={"site": "fra", "rack": 12})
    site.add("beta", "OTHER", tags={"site": "ams"})
    site.poll()
    assert list(site.drives(tag="site=ams")) == ["OTHER"]
    assert [each["name"] for each in site.fleet.items("hosts", tag=["site=fra", "rack=12"])] == ["alpha"]
    page, host = site.fleet.page("/hosts/alpha"), site.fleet.get("hosts/alpha")
    assert all(each in page for each in ("md0", "rack=12", host["agent"], host["bundles"]["hdd"]))


def test_columns_sort_and_the_search_finds_a_drive_that_has_left(fleet):
    ages = {"Z1": 500, "Z2": 40_000, "Z3": 9_000}
    fleet.send(*(reading(drive(key, signals={"power_on_hours": hours})) for key, hours in ages.items()))
    assert fleet.serials("drives", sort="-age") == ["Z2", "Z3", "Z1"]
    fleet.act("drives/ST4000_Z2/mark", outcome="retired")
    fleet.now += DAY
    assert (fleet.serials("drives"), fleet.serials("drives", q="z2")) == (["Z1", "Z3"], ["Z2"])


def test_a_drive_whose_fault_is_heat_is_not_to_be_replaced(fleet):
    hot = [{"code": "heat", "text": "at 71 °C", "level": "warning", "predicted": False}]
    fleet.send(reading(drive(level="warning", reasons=hot)))
    assert fleet.serials("replace-list") == []
    assert "Check the cooling" in fleet.page("/")


def test_a_packed_attribute_is_decoded(fleet):
    raw = {"attributes": {"1": {"name": "Raw_Read_Error_Rate", "value": 80, "raw": (2 << 32) + 1234}}}
    fleet.send(reading(drive(raw=raw)))
    assert "2 errors in 1,234 operations" in fleet.page("/drives/ST4000_Z1")


def test_of_a_degraded_pool_only_the_group_that_lacks_a_member_is_at_risk(fleet):
    def member(serial, group, state):
        about = {"type": "zfs", "name": "tank", "group": group, "state": "degraded", "member_state": state}
        return reading(drive(serial, arrays=[about]))

    fleet.send(member("Z1", "mirror-0", "online"), member("Z2", "mirror-1", "faulted"))
    assert [each["group"] for each in fleet.items("arrays")] == ["mirror-1"]
