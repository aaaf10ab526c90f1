"""What the server's messages and pages say of a drive, and of an alert that has ended."""

import pytest

from tests.server.harness import alert, drive, event, reading, scored


def reason(code, text, level="warning", predicted=False):
    return {"code": code, "text": text, "level": level, "predicted": predicted}


def on_host(change, subject, code, **more):
    stated = {"id": "h1", "subject": f"host:{subject}", "level": "warning", "reasons": [reason(code, "x")]}
    return event("alert", None, change=change, alert={**stated, **more})


@pytest.mark.parametrize("said", [{"taken_over": True}, {}], ids=["this release", "0.2.0"])
@pytest.mark.parametrize(
    ("code", "heir"),
    [
        ("bad_batch_hdd", drive(level="warning", why="pending sectors 0 → 16")),
        (
            "drives_lost",
            drive(level="critical", state="missing", reasons=[reason("missing", "x", "critical")]),
        ),
    ],
)
def test_an_alert_that_others_take_over_is_no_all_clear(site, said, code, heir):
    site.fleet.send(on_host("opened", code, code, drives=["ST4000_Z1"]))
    site.told()
    ended = on_host("resolved", code, code, drives=["ST4000_Z1"], resolution="they have their own", **said)
    site.fleet.send(ended, alert("opened", heir))
    assert [each.level for each in site.told()] == [heir["level"]]
    assert {each["id"]: each["taken_over"] for each in site.fleet.items("alerts", resolved_too=True)}["h1"]
    page = site.fleet.page("/alerts?resolved_too=true")
    assert ("Taken over: " in page, "Resolved: " in page) == (True, False)


def test_a_bad_batch_that_ends_beside_an_unrelated_alert_is_resolved(site):
    site.fleet.send(on_host("opened", "bad_batch_hdd", "bad_batch_hdd"))
    hot = drive(level="warning", reasons=[reason("heat", "too hot")])
    site.fleet.send(
        on_host("resolved", "bad_batch_hdd", "bad_batch_hdd", resolution="over"), alert("opened", hot)
    )
    assert "Resolved: suspected bad batch on alpha" in site.titles()


def test_a_resolution_from_an_older_agent_names_the_finding_and_not_its_code(site):
    warned = drive(level="warning", name="boot", reasons=[reason("nvme_critical_warning", "x")])
    site.fleet.send(alert("opened", warned))
    quoted = "the readings no longer show the finding `nvme_critical_warning`"
    site.fleet.send(alert("resolved", warned, resolution=quoted))
    notice = site.told()[-1]
    assert notice.title == "Resolved: critical warning on alpha, boot at /dev/sda (ST4000, serial Z1)"
    assert notice.body.startswith("The readings no longer show the finding critical warning.")


def test_the_end_of_a_silence_says_what_has_ended(site):
    site.fleet.send(reading(drive()))
    for _ in range(30):
        site.fleet.run_jobs(after=600)
    site.fleet.send(reading(drive()))
    assert site.titles() == ["Host silent: alpha", "Resolved: missing reports on alpha"]


def test_a_message_gives_the_hosts_order_of_evidence_then_milder_damage_and_the_rank(site):
    found = [reason("media_errors", "media errors 9"), reason("wear", "worn")]
    milder = reason("reallocated_sectors", "reallocated sectors 2,872", "watch")
    flash = scored("Z1", 0.005, level="warning", reasons=[*found, milder], validated=False, top_percent=0.4)
    site.fleet.send(alert("opened", flash, reasons=found), reading(scored("Z2", 0.005, top_percent=0.4)))
    rank = "among the 1% of drives most likely to lose data"
    lines = ["Media errors 9.", "Worn.", "Also: reallocated sectors 2,872.", f"It is {rank}.", ""]
    assert site.told()[0].body.splitlines()[:5] == lines
    assert [site.fleet.page(each).count(rank) for each in ("/drives", "/drives/ST4000_Z1")] == [1, 1]
