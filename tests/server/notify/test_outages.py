"""Hosts that fall silent together are one piece of news, and a mute can cover them by their tag."""

import pytest

from driveagent.agent.state.database import reading_state
from driveagent.agent.state.mutes import WHOLE_HOST, load_mutes
from driveagent.server.core.outages import shared_tag
from driveagent.server.errors import Refusal
from driveagent.server.fleet.mutes import mute_tag, tag_mutes
from tests.server.harness import HOUR, NOON, alert, drive, reading
from tests.server.site import Site

FRA, AMS = ([f"{site}-{number}" for number in range(count)] for site, count in (("fra", 4), ("ams", 1)))
QUARTER = HOUR / 4


class Sites:
    """Hosts that each poll hourly, in a quarter of the hour of their own."""

    def __init__(self, make_fleet, folder, **notify):
        (folder / "urls").write_text("json://127.0.0.1:1/never")
        self.fleet = make_fleet(notify=notify or {"apprise_file": "urls"}, public_url="https://example.org")
        self.pass_hours(1)

    def report(self, host, *events, **more):
        tags = {"site": host[:3], "env": "prod", "rack": host}
        events = events or [reading(drive(host), self.fleet.now)]
        return self.fleet.send(*events, **{"host": host, "tags": tags, **more})

    def pass_hours(self, hours, down=()):
        for _ in range(hours):
            for quarter in range(4):
                for host in {*(FRA + AMS)[quarter::4]} - {*down}:
                    self.report(host)
                self.fleet.run_jobs(after=QUARTER - 1)
                self.fleet.now += 1

    def mute(self, tag, seconds):
        with self.fleet.service.editing("ada", "new switches") as edit:
            mute_tag(edit, *tag.split("="), seconds)

    told, titles = Site.told, Site.titles


@pytest.fixture
def make_sites(make_fleet, tmp_path, monkeypatch):
    # The notices stay in the queue, and the jobs that have no part in this are left out.
    monkeypatch.setattr("driveagent.server.jobs.scheduler.deliver_notifications", lambda *_: True)
    monkeypatch.setattr("driveagent.server.jobs.reliability.refresh", lambda *_: True)
    return lambda **notify: Sites(make_fleet, tmp_path, **notify)


def test_an_outage_and_its_end_are_one_message_each_although_the_hosts_poll_at_different_times(make_sites):
    sites = make_sites()
    sites.pass_hours(3, down=FRA)
    (message,) = sites.told()
    assert (message.title, message.body.splitlines()[2:]) == (
        "4 hosts with site=fra are silent",
        [
            "Hosts: fra-0, fra-1, fra-2, fra-3.",
            "Of 4 hosts with site=fra, this covers 4.",
            "https://example.org/hosts?tag=site%3Dfra",
        ],
    )
    assert sorted(each["host"] for each in sites.fleet.items("alerts")) == FRA
    sites.pass_hours(1)
    assert (sites.titles(), sites.fleet.items("alerts")) == (
        ["Resolved: 4 hosts with site=fra report again"],
        [],
    )


@pytest.mark.slow
def test_a_host_that_stays_silent_is_named_and_its_own_return_is_told(make_sites):
    sites = make_sites()
    sites.pass_hours(3, down=FRA)
    sites.pass_hours(2, down=["fra-3"])
    _, back = sites.told()
    assert back.title == "Resolved: 3 hosts with site=fra report again"
    assert back.body.startswith("Still silent: fra-3.\n")
    sites.pass_hours(1)
    (title,) = sites.titles()
    assert (title[:9], title[-8:]) == ("Resolved:", "on fra-3")


@pytest.mark.slow
def test_each_receiver_hears_of_its_own_hosts_and_gets_one_reminder(make_sites):
    receivers = [{"name": site, "apprise_file": "urls", "tags": {"site": site}} for site in ("fra", "ams")]
    sites = make_sites(receivers=[{**receivers[0], "remind": "1h"}, receivers[1]])
    sites.pass_hours(3, down=FRA + AMS)
    of_fra, of_ams = sites.titles()
    assert (of_fra, of_ams[-7:]) == ("4 hosts with site=fra are silent", ": ams-0")
    sites.pass_hours(1, down=FRA + AMS)
    assert sites.titles() == ["Reminder. 4 hosts with site=fra are silent"]


@pytest.mark.parametrize(
    ("sites", "expected"),
    [("aaaa", ("site", "a")), ("aaaab", ("site", "a")), ("aabb", ("env", "prod")), ("", None)],
)
def test_the_tag_is_the_one_that_sets_the_hosts_apart(sites, expected):
    tags = [{"site": each, "env": "prod"} for each in sites] or [{"rack": "1"}, {"rack": "2"}, {}]
    assert shared_tag(tags, {("site", "a"): 4, ("site", "b"): 4, ("env", "prod"): 20}) == expected


@pytest.mark.slow
def test_an_outage_within_a_mute_of_its_tag_is_told_only_if_it_outlasts_that(make_sites):
    sites = make_sites()
    sites.mute("site=fra", 7.5 * HOUR)
    sites.pass_hours(3, down=FRA)
    sites.pass_hours(1)
    sites.pass_hours(3, down=FRA)
    assert sites.titles() == []
    sites.pass_hours(1, down=FRA)
    assert sites.titles() == ["4 hosts with site=fra are silent"]


def test_a_tags_mute_covers_a_host_that_gets_the_tag_and_its_end_leaves_a_hosts_own_mute(make_sites):
    sites = make_sites()
    sites.fleet.act("hosts/id-fra-1/mute", duration="9h")
    sites.mute("site=fra", 2 * HOUR)
    for host in ("fra-0", "fra-1", "fra-new", "ams-0"):
        sites.report(host, alert("opened", drive(host, "critical", why="x"), sites.fleet.now))
    assert [title.split()[2] for title in sites.titles()] == ["ams-0,"]
    with sites.fleet.service.engine.connect() as connection:
        assert tag_mutes(connection, sites.fleet.now) == [
            ("site", "fra", sites.fleet.now + 2 * HOUR, "ada", "new switches")
        ]
    sites.mute("site=fra", 0)
    sites.fleet.run_jobs(after=10)
    assert sorted(title.split()[2] for title in sites.titles()) == ["fra-0,", "fra-new,"]
    with pytest.raises(Refusal, match="no host has the tag site=far"):
        sites.mute("site=far", HOUR)


def test_a_tags_mute_reaches_the_hosts_and_outlasts_the_end_of_a_hosts_own(site):
    machine = site.add("alpha", "Z1", tags={"site": "fra"})
    site.poll()
    with site.fleet.service.editing("ada", None) as edit:
        mute_tag(edit, "site", "fra", 5 * HOUR)
    site.fleet.act("hosts/" + site.fleet.items("hosts")[0]["id"] + "/unmute")
    site.poll()
    with reading_state(machine.agent.state_dir) as state:
        assert load_mutes(state, site.fleet.now) == {WHOLE_HOST: NOON + 6 * HOUR}
