"""Orders and check-ins, from batches made by hand as docs/reference/wire-format.md describes them."""

import re

import pytest
from sqlalchemy import event as sqlalchemy_event

from driveagent.support.clock import timestamp
from tests.server.harness import DAY, HOSTILE, HOUR, NOON, alert, batch, drive, pack, reading

AGENT = {
    "instance": "i1",
    "known_orders": ["mute", "replace", "locate", "self_test", "poll"],
    "check_in_seconds": 300,
}
SAFE = drive(pull={"verdict": "safe", "reasons": []})
PAGE = "/drives/ST4000_Z1"


def report(fleet, document=SAFE, answers=(), alerts=(), **envelope):
    """An ordinary batch. Returns the reply's orders."""
    event = reading(document, fleet.now)
    present = {"seq": event["seq"], "drives": [document["id"]], "alerts": alerts, "orders": answers}
    poll = {"time": timestamp(fleet.now), "interval_seconds": HOUR}
    return fleet.send(event, present=present, poll=poll, **{**AGENT, **envelope})["orders"]


def check_in(fleet, **envelope):
    return fleet.send(check_in=True, **{**AGENT, **envelope})


def states(fleet):
    return [(each["state"], each["message"]) for each in fleet.items("orders")]


def ask(fleet, path, session=None, **body):
    return (session or fleet.operator).post(f"{fleet.url}/api/v1/{path}", json=body)


def ticked(fleet):
    """The steps of the drive's replacement that its page shows as done."""
    steps = fleet.page(PAGE).partition('<ol class="steps">')[2].partition("</ol>")[0]
    return re.findall(r'<li class="done">(\w+ \w+ \w+ \w+)', steps)


@pytest.mark.parametrize(
    ("path", "body", "sent", "logged"),
    [
        ("drives/ST4000_Z1/locate", {}, {"action": "locate", "on": True}, "Asked to turn the LED on"),
        ("drives/ST4000_Z1/locate-off", {}, {"action": "locate", "on": False}, "Asked to turn the LED off"),
        ("drives/ST4000_Z1/self-test", {}, {"action": "self_test", "length": "short"}, "a short self-test"),
        ("drives/ST4000_Z1/self-test", {"length": "long"}, {"length": "long"}, "a long self-test"),
        ("hosts/id-alpha/poll", {}, {"action": "poll", "drive": None}, "Asked for a poll"),
    ],
)
def test_an_order_is_repeated_at_each_check_in_until_its_host_answers(fleet, path, body, sent, logged):
    report(fleet)
    assert [ask(fleet, path, each).status_code for each in (fleet.session("reader"), fleet.agent)] == [
        403,
        403,
    ]
    fleet.act(path, note="ticket 7", **body)
    (order,) = check_in(fleet)["orders"]
    assert order.items() >= {"drive": "ST4000_Z1", "expires_in_seconds": 2100, **sent}.items()
    assert (check_in(fleet)["orders"], report(fleet), states(fleet)) == (
        [order],
        [order],
        [("waiting", None)],
    )

    answer = {"id": order["id"], "refusal": None, "message": "It went well."}
    assert (
        report(fleet, answers=[answer]) == report(fleet, answers=[answer]) == check_in(fleet)["orders"] == []
    )
    assert states(fleet) == [("done", "It went well.")]
    assert [(each["by"], each["note"]) for each in fleet.items("actions")] == [
        (None, None),
        ("operator", "ticket 7"),
    ]
    assert logged in fleet.page("/activity")


@pytest.mark.parametrize(("failed", "state"), [(False, "refused"), (True, "failed")])
def test_the_pages_show_an_order_that_was_not_done_with_the_hosts_words(fleet, failed, state):
    report(fleet)
    fleet.act("drives/ST4000_Z1/locate")
    (order,) = report(fleet)
    assert "<b>waiting</b>" in fleet.page(PAGE)
    report(fleet, answers=[{"id": order["id"], "refusal": f"no LED: {HOSTILE}", "failed": failed}])
    assert [each["state"] for each in fleet.drive()["orders"]] == [state]
    for page in map(fleet.page, (PAGE, "/hosts/id-alpha")):
        assert re.search(rf"<b>{state}</b>.*\s+No LED: &lt;script", page)
        assert "<script" not in page


@pytest.mark.parametrize(
    ("check_in_seconds", "lasts"), [(300, 2100), (None, 5400), (-1, 5400), (1e299, 5400)]
)
def test_an_order_that_nobody_fetches_expires_and_is_later_deleted(fleet, check_in_seconds, lasts):
    report(fleet, check_in_seconds=check_in_seconds)
    fleet.act("drives/ST4000_Z1/self-test", length="long")
    fleet.now += lasts - 1
    assert states(fleet) == [("waiting", None)]
    fleet.now += 1
    assert (check_in(fleet)["orders"], report(fleet), states(fleet)) == ([], [], [("expired", None)])
    assert "Its host did not answer in time." in fleet.page(PAGE)
    fleet.run_jobs(after=8 * DAY)
    assert states(fleet) == []


def test_an_answer_counts_although_it_comes_after_the_order_has_expired(fleet):
    report(fleet)
    fleet.act("hosts/id-alpha/poll")
    (order,) = check_in(fleet)["orders"]
    fleet.now += HOUR
    report(fleet, answers=[{"id": order["id"], "refusal": None}])
    assert states(fleet) == [("done", None)]


def test_a_double_click_is_one_order_and_a_later_request_is_another(fleet):
    report(fleet)
    ids = []
    for action in ("locate", "locate", "locate-off"):
        fleet.act(f"drives/ST4000_Z1/{action}")
        ids += [each["id"] for each in check_in(fleet)["orders"]]
    report(fleet, answers=[{"id": ids[-1], "refusal": None}])
    fleet.act("drives/ST4000_Z1/locate-off")
    ids += [each["id"] for each in check_in(fleet)["orders"]]
    assert [ids.index(each) for each in ids] == [0, 0, 2, 3]


@pytest.mark.parametrize("older", [{"agent": "0.1.0"}, {"agent": "0.2.0", "instance": "i1"}])
def test_an_agent_that_is_too_old_for_an_order_gets_none_also_after_a_downgrade(fleet, older):
    report(fleet)
    fleet.send(reading(SAFE), **older)
    for path in ("drives/ST4000_Z1/locate", "drives/ST4000_Z1/self-test", "hosts/id-alpha/poll"):
        reply = ask(fleet, path)
        cause = f"the agent on alpha ({older['agent']}) is too old for this order; upgrade it"
        assert (reply.status_code, reply.json()) == (409, {"error": cause})
    assert states(fleet) == fleet.items("actions") == []
    page = fleet.log_in()[0].get(fleet.url + PAGE).text
    assert ("too old to locate" in page, 'value="locate"' in page) == (True, False)


def test_an_order_that_cannot_work_is_refused_with_its_cause(fleet):
    report(fleet, drive(state="missing"))
    assert "no longer has this drive" in ask(fleet, "drives/ST4000_Z1/self-test").json()["error"]
    assert ask(fleet, "drives/ST4000_Z1/self-test", length="huge").status_code == 422
    assert ask(fleet, "drives/ST4000_Z1/locate").ok
    fleet.act("hosts/id-alpha/retire")
    assert "is retired" in ask(fleet, "hosts/id-alpha/poll").json()["error"]


def test_the_dashboard_gives_orders_with_a_login_and_its_form_token(fleet):
    report(fleet)
    browser, csrf = fleet.log_in()
    for address, form in (
        (PAGE, {"action": "self-test", "length": "long"}),
        ("/drives", {"action": "locate", "drive:ST4000_Z1": "on"}),
        ("/hosts/poll", {"host": "id-alpha"}),
    ):
        assert browser.post(fleet.url + address, form).status_code == 403
        assert browser.post(fleet.url + address, {**form, "csrf": csrf}).ok
    assert (
        browser.post(fleet.url + PAGE, {"csrf": csrf, "action": "self-test", "length": "x"}).status_code
        == 422
    )
    titles = ["Poll now", "Turn the LED on", "Start a long self-test"]
    assert [(each["title"], each["by"]) for each in fleet.items("orders")] == [
        (each, "ada") for each in titles
    ]
    assert fleet.page(PAGE).count("<b>waiting</b>") == 3


@pytest.mark.parametrize("is_lit", [True, False])
def test_the_bay_is_ticked_as_lit_only_while_its_host_has_said_so(fleet, is_lit):
    report(fleet)
    fleet.act("drives/ST4000_Z1/replace")
    (order,) = check_in(fleet)["orders"]
    assert ticked(fleet) == []
    swapping = {**SAFE, "replacement": {"started": NOON}}
    report(fleet, swapping, [{"id": order["id"], "refusal": None, "lit": is_lit}])
    assert ticked(fleet) == ["Its host expects it", *["Its host has lit"] * is_lit]

    fleet.now += 60
    fleet.act("drives/ST4000_Z1/" + ("locate-off" if is_lit else "locate"))
    assert ("Its host has lit" in ticked(fleet)) == is_lit
    report(fleet, swapping, [{"id": check_in(fleet)["orders"][0]["id"], "refusal": None}])
    assert ("Its host has lit" in ticked(fleet)) != is_lit


def test_an_idle_check_in_takes_two_queries_beside_those_for_the_schema_and_writes_nothing(fleet):
    report(fleet)
    statements = []
    sqlalchemy_event.listen(
        fleet.service.engine, "before_cursor_execute", lambda *given: statements.append(given[2].split()[0])
    )
    fleet.now += 300
    assert check_in(fleet)["orders"] == []
    assert statements == ["SELECT"] * 4


def test_a_host_that_checks_in_and_no_longer_polls_becomes_silent_and_stays_so(fleet):
    report(fleet)
    for _ in range(30):
        fleet.run_jobs(after=600)
        check_in(fleet)
    (host,) = fleet.items("hosts")
    assert (host["state"], host["last_contact"]) == ("silent", timestamp(NOON))
    assert [each["subject"] for each in fleet.items("alerts", resolved_too=True)] == ["host:silent"]
    assert fleet.drive()["state"] == "active"


def test_a_check_in_brings_acknowledgements_and_is_answered_only_to_the_hosts_own_token(fleet):
    sick = drive(level="warning", why="x", alert="a1")
    report(fleet, sick, alerts=[alert("opened", sick)["alert"]])
    fleet.act("drives/ST4000_Z1/acknowledge")
    assert check_in(fleet)["acknowledged"] == ["a1"]
    fleet.act("drives/ST4000_Z1/unacknowledge")
    assert check_in(fleet)["unacknowledged"] == ["a1"]

    body = {**batch([], "beta", check_in=True), "host_id": "id-alpha"}
    assert fleet.post(pack(body), fleet.session("agent", "beta")).status_code == 403
    assert (check_in(fleet, host="gamma")["orders"], fleet.count("hosts")) == ([], 1)


def test_a_batch_with_events_is_stored_although_it_calls_itself_a_check_in(fleet):
    assert fleet.send(reading(drive()), check_in=True)["stored"] == 1
