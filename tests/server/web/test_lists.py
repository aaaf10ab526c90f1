"""The first screen and the lists of alerts and hosts, on a day with an outage."""

import re

import pytest

from driveagent.server.fleet.silent_hosts import notice_silence
from driveagent.server.storage.database import writing
from tests.server.harness import DAY, HOUR, NOON, alert, drive, reading
from tests.server.web.visitor import Visitor, rows_of, text_of, tiles_of

EXPOSED = {"type": "md", "name": "md7", "state": "degraded", "redundancy": 0, "array_level": "warning"}
WHOLE = {"type": "md", "name": "md0", "state": "online", "redundancy": 1, "array_level": "warning"}


def report(fleet, host, *drives, **envelope):
    opened = [alert("opened", each, alert_id=each["serial"]) for each in drives if each["reasons"]]
    fleet.send(*opened, *map(reading, drives), host=host, **envelope)


@pytest.fixture
def outage(fleet):
    """Three hosts in fra fell silent after two in ams had raised alerts."""
    for number in range(3):
        report(fleet, f"fra-{number}", drive(f"F{number}"), agent="0.2.0", tags={"site": "fra", "rack": "r1"})
    fleet.now += 4 * HOUR
    worn = drive("WORN", "warning", why="wear 97%", model="FLASH", kind="ssd")
    ams = {"site": "ams", "rack": "r2"}
    report(fleet, "x-ams", worn, drive("HALF", arrays=[EXPOSED]), agent="0.3.0", tags=ams)
    dying = drive(
        "DYING", "critical", why="pending sectors 0 → 90", arrays=[WHOLE], consequence="no_redundancy"
    )
    report(fleet, "y-ams", dying, agent="0.3.0", tags=ams)
    report(fleet, "calm", drive("CALM"), agent="0.3.0")
    with writing(fleet.service.engine) as connection:
        notice_silence(connection, 3 * HOUR, NOON, fleet.now)
    return fleet


def hosts_of(fleet, **query):
    return [each["host"] for each in fleet.items("alerts", **query)]


def test_alerts_come_worst_first_and_can_be_filtered_and_searched(outage):
    assert hosts_of(outage) == ["y-ams", "x-ams", "fra-0", "fra-1", "fra-2"]
    assert hosts_of(outage, level="critical") == hosts_of(outage, q="Pending 0 AMS") == ["y-ams"]
    assert (
        hosts_of(outage, q="worn") == hosts_of(outage, q="97%") == hosts_of(outage, host="x-ams") == ["x-ams"]
    )
    assert hosts_of(outage, on="silence") == hosts_of(outage, tag="site=fra") == ["fra-0", "fra-1", "fra-2"]
    assert hosts_of(outage, q="predicted") == hosts_of(outage, q="(.*") == hosts_of(outage, on="array") == []
    report(outage, "fra-0")
    assert hosts_of(outage, state="resolved") == hosts_of(outage, resolved_too=True)[-1:] == ["fra-0"]
    for query in ("alerts?on=x", "alerts?state=x", "alerts?level=x", "hosts?state=x"):
        assert "must be among" in outage.operator.get(f"{outage.url}/api/v1/{query}").json()["error"]


def test_many_alerts_are_acted_on_together_or_not_at_all(outage):
    named = [{"host_id": each["host"], "id": each["id"]} for each in outage.items("alerts")]
    outage.act("alerts/acknowledge", alerts=named[1:4], note="ticket 7")
    assert hosts_of(outage, state="acknowledged") == ["x-ams", "fra-0", "fra-1"]
    refused = outage.operator.post(f"{outage.url}/api/v1/alerts/unacknowledge", json={"alerts": named[1:]})
    assert (refused.status_code, "on fra-2: " in refused.json()["error"]) == (409, True)
    assert hosts_of(outage, state="firing") == ["y-ams", "fra-2"]

    visitor = Visitor(outage).open("/alerts?state=acknowledged&select=all").press("Unmute")
    visitor.open("/alerts?select=all").press("Mute", duration="4h")
    assert visitor.result == "Muted for 4h: DYING, WORN and fra-0, fra-1, fra-2."
    assert (hosts_of(outage, state="firing"), hosts_of(outage, state="muted")) == ([], ["y-ams", "fra-2"])


def test_hosts_come_by_trouble_and_filter_by_state_and_agent(outage):
    def names(**query):
        return [each["name"] for each in outage.items("hosts", **query)]

    assert names() == ["y-ams", "x-ams", "fra-0", "fra-1", "fra-2", "calm"]
    report(outage, "z", drive("LAST", arrays=[EXPOSED]))
    assert "md7 is at risk: No redundancy left" in rows_of(outage.page("/hosts"))[2]
    outage.act("hosts/z/retire")
    outage.act("hosts/fra-2/retire")
    assert (names(state="silent"), names(state="retired")) == (["fra-0", "fra-1"], ["fra-2", "z"])
    assert names(state="reporting") == names(agent="0.3.0") == ["y-ams", "x-ams", "calm"]
    assert len(rows_of(outage.page("/hosts?state=silent&agent=0.2.0&tag.site=fra"))) == 2


def test_a_tag_is_muted_from_the_dashboard_and_the_api(outage):
    visitor = Visitor(outage).open("/fleet?tag=site=fra")
    visitor.press("Mute all hosts with this tag", duration="4h", note="new switches")
    assert visitor.result == "Muted the hosts with site=fra for 4h."
    assert hosts_of(outage, state="firing") == ["y-ams", "x-ams"]
    assert "Muted until" in rows_of(outage.page("/hosts?q=fra-0"))[0]
    outage.act("tags/rack=r2/mute", duration="1h")
    assert [(each["tag"], each["by"]) for each in outage.items("mutes")] == [
        ("rack=r2", "operator"),
        ("site=fra", "ada"),
    ]
    outage.act("tags/rack=r2/unmute")
    visitor.open("/hosts").press("Unmute")
    assert (outage.items("mutes"), len(hosts_of(outage, state="firing"))) == ([], 5)
    visitor.open("/fleet").press("Mute all hosts with this tag", tag="site=moon", duration="1h")
    assert visitor.result == "Not done: no host has the tag site=moon."


def test_the_first_screen_has_each_trouble_once_and_an_exposed_array_on_top(outage):
    exposed, dying, silent, worn = rows_of(outage.page("/"))
    assert all(words in exposed for words in ("md7", "x-ams", "No redundancy left"))
    assert all(words in dying for words in ("DYING", "y-ams", "md0", "0 → 90", "would leave no redundancy"))
    assert all(words in silent for words in ("3 silent hosts", "site=fra"))
    assert "wear 97%" in worn
    assert rows_of(outage.page("/?offset=3")) == [worn]
    assert ["No redundancy left" in each for each in rows_of(outage.page("/arrays"))] == [True, False]


@pytest.mark.parametrize("query", ["q=worn", "model=FLASH", "kind=ssd"])
def test_the_tiles_follow_a_filter_on_drives(outage, query):
    page = outage.page(f"/?{query}")
    assert tiles_of(page) == ["0 to replace now", "1 to plan", "1 host reporting", "0 to watch", "0 ok"]
    assert len(rows_of(page)) == 1


def test_the_tiles_follow_a_filter_on_hosts_or_levels(outage):
    assert tiles_of(outage.page("/"))[2:4] == ["2 arrays at risk", "3 of 6 hosts silent"]
    assert tiles_of(outage.page("/?tag.site=fra"))[2::3] == ["3 of 3 hosts silent", "3 unknown"]
    assert tiles_of(outage.page("/?host=x-ams"))[1:4] == ["1 to plan", "1 array at risk", "1 host reporting"]
    assert tiles_of(outage.page("/?level=critical")) == ["1 to replace now", "1 host reporting"]


def test_each_tag_has_a_field_of_its_own_and_many_values_are_typed(fleet):
    for number in range(13):
        fleet.send(host=f"h{number}", tags={"site": "fra", "rack": f"r{number}"})
    fields = re.findall(r'<(\w+) name="(tag.*?)"', fleet.page("/"))
    assert fields == [("select", "tag.site"), ("input", "tag.rack")]


def test_the_fleet_is_shown_by_site_and_by_rack_with_its_trend(outage):
    ams, fra, untagged = rows_of(outage.page("/fleet?by=site"))
    assert ams == "ams 2 hosts 1 critical 1 warning 1 ok 2 arrays at risk 1 without redundancy"
    assert (fra, untagged) == ("fra 3 hosts 3 silent 3 unknown", "without this tag 1 host 1 ok")
    assert rows_of(outage.page("/fleet?tag=site=fra"))[0].startswith("r1 ")
    assert "from the second day on" in outage.page("/fleet")
    outage.run_jobs()
    outage.now += DAY
    outage.act("drives/ST4000_DYING/mark", outcome="failed")
    chart = re.search(r'data-signal="critical">(.*?)</figure>', outage.page("/fleet"), re.DOTALL)[1]
    assert re.findall(r"(2026-03-\d+) [\d:]+ UTC: (\d)", text_of(chart))[:2] == [
        ("2026-03-01", "1"),
        ("2026-03-02", "0"),
    ]


def test_no_page_speaks_of_an_old_agent_on_a_host_with_a_new_one(site):
    site.add("alpha", "Z1")
    site.poll()
    site.act("Z1", "replace", checked=True)
    visitor = Visitor(site.fleet)
    for path in ("/", "/drives", "/hosts", "/hosts/alpha", f"/drives/{site.drive('Z1')['id']}"):
        assert not re.search(r"too old|older agent|upgrade|agent of 0", visitor.open(path).text), path
