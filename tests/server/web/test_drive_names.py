"""The name that a user gives a drive on its host."""

import csv
import io
import re

from tests.server.fleet.test_orders import report
from tests.server.harness import DAY, NOON, alert, drive, event, reading, scored

MIRROR = {"type": "md", "name": "md0", "state": "degraded", "member_state": "online", "redundancy": 0}
NAMED = scored("Z1", 0.3, level="critical", why="x", name="Backup Ä", arrays=[MIRROR])


def test_a_drives_name_shows_wherever_the_drive_does(make_fleet):
    fleet = make_fleet(top_percent={"hdd": 100})
    fleet.send(reading(NAMED, NOON - DAY), reading(drive("Z2")), known_orders=["locate"])
    fleet.run_jobs()
    fleet.act("drives/ST4000_Z1/locate")
    for path in ("/", "/drives", "/drives/ST4000_Z1", "/arrays", "/hosts/id-alpha", "/activity", "/ranking"):
        assert "Backup Ä (Z1)" in fleet.page(path), path
    assert re.search(r"Name +Backup Ä", fleet.page("/drives/ST4000_Z1/report.txt"))
    assert [each["name"] for each in fleet.items("drives")] == ["Backup Ä", None]
    assert [fleet.items(each)[0]["drive_name"] for each in ("actions", "orders")] == ["Backup Ä"] * 2
    assert fleet.serials("drives", q="backup ä") == ["Z1"]
    for path in ("/replace-list.csv", "/activity.csv"):
        assert [row["name"] for row in csv.DictReader(io.StringIO(fleet.page(path)))] == ["Backup Ä"]


def test_the_name_follows_the_hosts_config(fleet):
    for name in ("old", "new", None):
        report(fleet, drive(name=name))
        assert fleet.drive()["name"] == name
    assert fleet.serials("drives", q="new") == []


def test_a_name_is_accepted_in_place_of_an_id_unless_it_fits_several_drives(fleet):
    fleet.send(alert("opened", NAMED), event("removed", drive("OLD", name="Backup Ä")))
    fleet.send(reading(drive("Z2", name="boot")), reading(drive("Z3", name="ST4000_Z2")))
    fleet.send(reading(drive("Z4", name="boot")), host="beta")
    assert [fleet.get(f"drives/{each}")["serial"] for each in ("backup Ä", "ST4000_Z2")] == ["Z1", "Z2"]
    fleet.act("drives/Backup Ä/acknowledge")
    fleet.act("drives/note", drives=["Backup Ä", "ST4000_Z1"], note="once")
    assert [each["action"] for each in fleet.items("actions", drive="Backup Ä")] == ["note", "acknowledge"]
    refused = fleet.operator.post(f"{fleet.url}/api/v1/drives/boot/mark", json={"outcome": "failed"})
    assert (refused.status_code, refused.json()["error"]) == (
        409,
        '"boot" fits 2 drives; name one by its id: ST4000_Z2, ST4000_Z4',
    )
