"""The real daemon fetches orders at a check-in, carries each out once, and answers at once."""

import json

import pytest

from driveagent.agent.state import database
from driveagent.agent.state.orders import ORDER_ANSWERS, WAITING_ORDERS, Answer, Order
from simulator.drives import Drive, at

IN_SHELF, NO_BAY = "ST4000DM000-1F2168_SIM0", "SAMSUNG_MZQL23T8HCLS_SIM9"
DRIVES = [
    *(
        Drive(f"SIM{slot}", f"/dev/sd{'ab'[slot]}", script=(at(slot=slot, array="md0/raid1"),))
        for slot in (0, 1)
    ),
    Drive("SIM9", "/dev/nvme0", "nvme"),
]


@pytest.fixture
def fleet(make_agent, listen, start, wait_for):
    """A running daemon, and a server that repeats each order until it has been answered twice."""
    server, orders, answers = listen(), {}, {}

    def respond(request):
        for answer in (request.json.get("present") or {}).get("orders", ()):
            answers.setdefault(answer["id"], []).append(answer)
        waiting = [order for key, order in orders.items() if len(answers.get(key, ())) < 2]
        return 200, {"orders": waiting}, {}

    def order(**keys):
        key = f"order{len(orders)}"
        orders[key] = {"id": key, "drive": None, "expires_in_seconds": 600, **keys}
        wait_for(lambda: len(answers.get(key, ())) >= 2)
        assert answers[key][0] == answers[key][1]
        return answers[key][0]

    server.respond = respond
    agent = make_agent(DRIVES, upstream={"url": server.url, "check_in": "0.1s"})
    start(agent, DRIVEAGENT_SYSFS=str(agent.host.sysfs))
    wait_for(lambda: any(batch.get("check_in") for batch in server.accepted))
    agent.order, agent.server = order, server
    return agent


@pytest.mark.slow
def test_a_bay_is_lit_and_put_out_and_a_swap_says_that_its_led_is_on(fleet):
    answer = fleet.order(action="locate", drive=IN_SHELF, on=True)
    assert (answer["refusal"], fleet.host.is_lit(0)) == (None, True)
    assert answer["message"].startswith("Turned on")

    assert fleet.order(action="locate", drive=IN_SHELF, on=False)["refusal"] is None
    assert not fleet.host.is_lit(0)
    assert "no LED" in fleet.order(action="locate", drive=NO_BAY, on=True)["refusal"]

    assert fleet.order(action="replace", drive=IN_SHELF)["lit"] is True
    assert fleet.host.is_lit(0)


def test_a_self_test_starts_once_and_a_poll_reads_every_drive(fleet):
    answer = fleet.order(action="self_test", drive=IN_SHELF, length="long")

    assert answer["message"].startswith("Started a long self-test")
    assert [call.device for call in fleet.host.calls() if "long" in call.arguments] == ["/dev/sda"]

    fleet.host.change("SIM1", failing=True)
    assert fleet.order(action="poll")["refusal"] is None

    assert [each["drive"]["serial"] for each in fleet.server.events if each["type"] == "alert"] == ["SIM1"]
    assert sum(each["type"] == "reading" for each in fleet.server.events) == 2 * len(DRIVES)


@pytest.mark.slow
def test_an_order_that_is_late_garbled_or_for_no_drive_is_refused(fleet):
    calls = len(fleet.host.calls())

    assert "expired" in fleet.order(action="poll", expires_in_seconds=-1)["refusal"]
    assert "not understand" in fleet.order(action="self_test", drive=IN_SHELF, length="; reboot")["refusal"]
    assert "not know this drive" in fleet.order(action="self_test", drive="other", length="short")["refusal"]
    assert len(fleet.host.calls()) == calls


def test_a_self_test_that_a_crash_cut_short_is_not_started_again(make_agent, listen):
    server = listen()
    agent = make_agent(DRIVES, upstream={"url": server.url})
    agent.poll()
    state = database.open_for_writing(agent.state_dir)
    database.set_fact(state, WAITING_ORDERS, {"one": Order("self_test", IN_SHELF, is_begun=True)})
    state.close()

    agent.poll()

    [answer] = server.accepted[-1]["present"]["orders"]
    assert answer["failed"]
    assert not any("short" in call.arguments for call in agent.host.calls())


def test_the_answers_that_an_older_release_stored_are_kept():
    stored = json.loads('{"a": null, "b": "would lose data"}')

    assert ORDER_ANSWERS.decode(stored) == {"a": Answer(), "b": Answer("would lose data")}
