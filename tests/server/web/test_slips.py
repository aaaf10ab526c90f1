"""A slip of the hand hides no danger: the dashboard asks first, says what it did, and can undo it."""

from tests.server.harness import DAY, HOSTILE, NOON, alert, drive, event, reading
from tests.server.web.visitor import Visitor, rows_of

RAID6 = {"type": "md", "name": "md0", "state": "online", "member_state": "online", "redundancy": 2}


def member(serial, level="ok", **more):
    why = "pending sectors 0 → 90" if level != "ok" else None
    return drive(serial, level, why=why, arrays=[{**RAID6, "array_level": "warning"}], **more)


def fill(fleet):
    """Two critical drives and three sound ones, in one array."""
    sick = [member(serial, "critical", alert=serial) for serial in ("BAD1", "BAD2")]
    opened = [alert("opened", each, alert_id=each["serial"]) for each in sick]
    fleet.send(*opened, *map(reading, [*sick, *(member(f"FINE{each}") for each in range(3))]))


def test_a_mark_of_many_asks_first_keeps_the_array_at_risk_and_is_undone_in_one_step(site):
    fill(fleet := site.fleet)
    site.told()
    visitor = Visitor(fleet).open("/drives?select=all").press("Mark as failed", note="RMA 7")
    for words in ("Mark 5 drives as failed?", "3 of them are sound", "2 open alerts will end", "5 failures"):
        assert words in visitor.text
    assert (len(rows_of(visitor.page)), fleet.items("drives", removed=True), site.told()) == (5, [], [])

    visitor.press("Yes, mark as failed")
    assert (visitor.path, visitor.result) == ("/drives", "Marked as failed: 5 drives.")
    assert (fleet.items("drives"), fleet.drive("BAD1")["label"]["note"]) == ([], "RMA 7")
    assert [len(each["failing"]) for each in fleet.items("arrays")] == [2]
    assert "marked as failed but not pulled" in rows_of(fleet.page("/"))[0]
    assert [each.level for each in site.told()] == ["ok"] * 2

    assert visitor.press("Undo").result == "Mark undone: 5 drives."
    assert [each["label"] for each in fleet.items("drives")] == [None] * 5
    assert [each["id"] for each in fleet.items("alerts")] == ["BAD1", "BAD2"]
    assert [each.level for each in site.told()] == ["critical"] * 2
    assert visitor.open("/drives").result is None


def test_the_log_offers_the_undo_later_and_a_drive_that_had_left_gets_its_old_mark_back(fleet):
    fill(fleet)
    fleet.act("drives/ST4000_BAD1/mark", outcome="failed", note="RMA 1")
    fleet.send(event("removed", member("BAD1", "critical"), NOON + 1))
    fleet.now += 60
    fleet.act("drives/mark", drives=["ST4000_BAD1", "ST4000_FINE0"], outcome="retired")
    visitor = Visitor(fleet).open("/activity")
    offered = visitor.page
    visitor.press("Undo for 2 drives")
    assert (fleet.drive("BAD1")["label"]["note"], fleet.drive("FINE0")["label"]) == ("RMA 1", None)
    visitor.page = offered
    assert "nothing to undo" in visitor.press("Undo for 2 drives").result


def test_a_marked_drive_leaves_its_array_when_its_host_no_longer_reports_it(fleet):
    old = {**RAID6, "redundancy": 1}
    fleet.send(reading(drive("A", "critical", why="x", arrays=[old])), poll={"time": "2026-03-01T12:00:00Z"})
    fleet.act("drives/ST4000_A/mark", outcome="failed")
    assert [each["level"] for each in fleet.items("arrays")] == ["warning"]
    fleet.now += 2 * DAY
    fleet.send(reading(drive("B", arrays=[old]), fleet.now), poll={"time": "2026-03-03T12:00:00Z"})
    assert fleet.items("arrays") == []


def test_of_single_drives_only_a_sound_one_is_asked_about(fleet):
    fill(fleet)
    visitor = Visitor(fleet).open("/drives/ST4000_BAD1").press("Mark as failed")
    assert (visitor.path, visitor.result) == ("/drives/ST4000_BAD1", "Marked as failed: BAD1.")
    assert "It is sound" in visitor.open("/drives/ST4000_FINE0").press("Mark as retired").text
    assert fleet.drive("FINE0")["label"] is None


def test_retiring_and_releasing_a_host_ask_first(fleet):
    fill(fleet)
    visitor = Visitor(fleet).open("/hosts/alpha").press("Release for a reinstall")
    assert ("can enrol once as this host" in visitor.text, fleet.get("hosts/alpha")["released"]) == (
        True,
        False,
    )
    assert visitor.press("Yes, release it").result == "Host released for enrolment: alpha."
    visitor.press("Retire")
    for words in (
        "It is not silent",
        "its 5 drives",
        "2 drives at critical",
        "md array md0",
        "2 open alerts",
    ):
        assert words in visitor.text
    assert fleet.get("hosts/alpha")["state"] == "reporting"
    assert visitor.press("Yes, retire it").result == "Host retired: alpha."
    assert (fleet.get("hosts/alpha")["state"], fleet.items("arrays")) == ("retired", [])


def test_a_refusal_is_shown_on_the_page_that_it_came_from_as_text(fleet):
    fleet.send(reading(drive(name=HOSTILE)), reading(drive("Z2")))
    visitor = Visitor(fleet).open("/drives?kind=hdd&select=all").press("Acknowledge these")
    assert visitor.path == "/drives?kind=hdd"
    assert visitor.result.startswith(f"Not done: {HOSTILE} (Z1): this drive's level is ok")
    assert "<script" not in visitor.page
    assert visitor.press("Mute", duration="1h").result == "Not done: no drive is chosen."
    assert "out of date" in visitor.press("Mute", csrf="old").result
    visitor.session.cookies.set("driveagent_result", "x")
    assert visitor.open("/").result is None


def test_a_released_form_from_a_program_acts_at_once_and_is_refused_with_a_status(fleet):
    fill(fleet)
    session, csrf = fleet.log_in()

    def post(path, **fields):
        return session.post(fleet.url + path, {"csrf": csrf, **fields}, allow_redirects=False).status_code

    assert post("/drives/ST4000_FINE0", action="acknowledge") == 409
    assert post("/alerts/acknowledge", host="id-alpha", alert="BAD1") == 303
    assert post("/drives", action="failed", **{"drive:ST4000_FINE0": "on", "drive:ST4000_FINE1": "on"}) == 303
    assert fleet.serials("drives", removed=True) == ["FINE0", "FINE1"]
    assert post("/hosts/retire", host="id-alpha") == 303
    assert fleet.get("hosts/alpha")["state"] == "retired"
