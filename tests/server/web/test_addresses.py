"""A sub-path, hosts' names in place of their ids, and parameters that a list does not know."""

import html
import re

import pytest

from simulator.server import web_session
from tests.server.harness import DAY, NOON, alert, drive, reading, scored
from tests.server.web.visitor import Visitor

SICK = scored(
    "Z1", 0.3, level="critical", why="x", arrays=[{"type": "md", "name": "md0", "state": "degraded"}]
)


@pytest.mark.parametrize("passed_on", ["/ops/fleet", ""])
def test_every_link_stays_under_the_sub_path_whether_or_not_the_proxy_strips_it(make_fleet, passed_on):
    fleet = make_fleet(public_url="https://example.org/ops/fleet/", top_percent={"hdd": 100})
    direct, fleet.url = fleet.url, fleet.url + passed_on
    fleet.send(
        alert("opened", SICK, NOON - DAY), reading(SICK, NOON - DAY), reading(drive("Z2")), tags={"a": "b"}
    )
    fleet.run_jobs()
    assert fleet.get("drives", limit=1)["next"] == "/ops/fleet/api/v1/drives?limit=1&offset=1"
    assert fleet.get("openapi.json")["servers"] == [{"url": "/ops/fleet"}]
    asked = web_session().get(f"{fleet.url}/hosts", allow_redirects=False).headers["Location"]
    assert asked == "/ops/fleet/login?next=%2Fops%2Ffleet%2Fhosts"
    login = web_session().post(f"{fleet.url}/login", fleet.json("user", "add", "ada"), allow_redirects=False)
    assert (login.headers["Location"], "Path=/ops/fleet;" in login.headers["Set-Cookie"]) == (
        "/ops/fleet/",
        True,
    )

    waiting, seen = ["/"], {"/"}
    while waiting:
        reply = web_session().get(fleet.url + waiting.pop(), cookies=login.cookies.get_dict())
        assert (reply.status_code, reply.history) == (200, []), reply.url
        for kind, address in re.findall(r'(href|src|action|name="next" value)="(.*?)"', reply.text):
            assert address.startswith("/ops/fleet/"), (reply.url, address)
            path = html.unescape(address).removeprefix("/ops/fleet")
            if kind in ("href", "src") and path.partition("?")[0] not in seen:
                seen.add(path.partition("?")[0])
                waiting.append(path)
    assert {"/fleet", "/drives/ST4000_Z1/report.txt", "/hosts/id-alpha", "/static/style.css"} <= seen
    assert web_session().get(f"{direct}/healthz").ok


def test_forms_lead_back_under_the_sub_path(make_fleet):
    fleet = make_fleet(public_url="https://example.org/drives")
    direct, fleet.url = fleet.url, f"{fleet.url}/drives"
    fleet.send(reading(drive()))
    visitor, fleet.url = Visitor(fleet), direct
    visitor.open("/drives/drives/ST4000_Z1").press("Mark as failed").press("Yes, mark as failed")
    assert (visitor.path, visitor.result) == ("/drives/drives/ST4000_Z1", "Marked as failed: Z1.")
    assert visitor.press("Log out").path == "/drives/login"


def test_a_hosts_name_works_wherever_its_id_does(fleet):
    fleet.send(alert("opened", SICK), reading(SICK), known_orders=["poll"])
    fleet.send(reading(SICK, NOON + 1), host="beta")
    for action in ("poll", "mute", "unmute", "release", "alerts/a1/acknowledge"):
        fleet.act(f"hosts/alpha/{action}", duration="1h")
    fleet.act("drives/ST4000_Z1/reject-claim", host_id="beta")
    for path in ("events", "actions", "orders"):
        assert fleet.items(path, host_id="alpha") == fleet.items(path, host_id="id-alpha") != []


def test_a_name_that_two_hosts_in_service_have_is_refused(fleet):
    fleet.send(reading(drive()))
    fleet.send(reading(drive("Z2")), host_id="other")
    refused = fleet.operator.post(f"{fleet.url}/api/v1/hosts/alpha/retire")
    assert refused.json() == {"error": '"alpha" fits 2 hosts; name one by its id: id-alpha, other'}
    fleet.act("hosts/other/retire")
    assert fleet.get("hosts/alpha")["id"] == "id-alpha"


def test_every_list_names_the_parameters_that_it_does_not_know(fleet):
    fleet.send(reading(drive()))
    lists = (
        "replace-list",
        "drives",
        "drives/ST4000_Z1/days",
        "hosts",
        "alerts",
        "arrays",
        "actions",
        "orders",
    )
    for path in (*lists, "events", "mutes", "ranking", "network-scores"):
        assert fleet.get(path, colour=["red", "blue"], limit=5, lvl="")["ignored"] == ["colour", "lvl"], path
    assert fleet.get("alerts", level="critical", q="x", tag="a=b", offset=0)["ignored"] == []
    assert fleet.get("events", level="critical", tag="a=b")["ignored"] == ["level", "tag"]
