"""One message's failure holds up no other alert, and nobody gets a message twice."""

import json
import random
import re
import threading
from collections import Counter
from email import message_from_bytes

import pytest
from aiosmtpd.controller import Controller

from driveagent.server.config import load_config
from driveagent.server.notify import apprise_delivery
from driveagent.server.notify.receivers import load_targets
from driveagent.support.clock import timestamp
from simulator.server import free_port
from tests.server.harness import HOUR, alert, drive


def change(serial, kind="opened", level="warning"):
    return alert(
        kind,
        drive(serial, level, why="x"),
        alert_id=serial,
        resolution="over" if kind == "resolved" else None,
    )


def heard(hook, path="/one"):
    """How many messages have named each drive."""
    texts = (json.dumps(body) for where, body in hook.taken if where == path)
    return Counter(serial for each in texts for serial in set(re.findall(r"serial (\w+)", each)))


def test_a_message_that_is_refused_holds_up_neither_alerts_nor_reminders(notifying, hook):
    fleet = notifying(f"json://{hook.address}/one", remind="1h")
    hook.refuses = lambda path, body: "BAD" in body
    fleet.send(change("BAD"), change("Z1"))
    fleet.run_jobs()
    fleet.send(change("Z2"))
    fleet.run_jobs(after=5)
    assert heard(hook) == {"Z1": 1, "Z2": 1}
    fleet.run_jobs(after=HOUR)
    assert (heard(hook), fleet.count("notices")) == ({"Z1": 2, "Z2": 2}, 1)


def test_newer_news_goes_out_at_once_with_what_it_would_overtake(notifying, hook):
    fleet = notifying(f"json://{hook.address}/one")
    hook.refuses = lambda path, body: True
    fleet.send(change("Z1"))
    fleet.run_jobs()
    hook.refuses = lambda path, body: False
    fleet.send(change("Z1", "resolved"))
    fleet.run_jobs(after=5)
    fleet.run_jobs(after=HOUR)
    ((_, message),) = hook.taken
    assert (message["title"][:9], "Before that: Plan a replacement" in message["message"]) == (
        "Resolved:",
        True,
    )


@pytest.mark.parametrize(("alerts", "most"), [(1, 3), (15, 9)])
def test_a_receiver_that_refuses_all_is_seldom_tried_and_gets_all_once_it_works(
    notifying, hook, alerts, most
):
    fleet = notifying(f"json://{hook.address}/one")
    hook.refuses = lambda path, body: True
    fleet.send(*(change(f"Z{number}") for number in range(alerts)))
    for _ in range(8):
        fleet.run_jobs(after=30)
    assert 1 < hook.tries <= most
    hook.refuses = lambda path, body: False
    fleet.run_jobs(after=HOUR)
    assert list(heard(hook).values()) == [1] * alerts


def test_a_receiver_that_is_slow_to_answer_holds_up_no_other_and_gets_no_copy(notifying, hook, monkeypatch):
    monkeypatch.setattr(apprise_delivery, "PATIENCE", 0)
    may_answer, arrived = threading.Event(), {"/slow": threading.Event(), "/one": threading.Event()}

    def refuses(path, _body):
        arrived[path].set()
        return path == "/slow" and not may_answer.wait(60)

    fleet, hook.refuses = notifying(f"json://{hook.address}/slow", f"json://{hook.address}/one"), refuses
    fleet.send(change("Z1"))
    fleet.run_jobs()
    assert all(each.wait(60) for each in arrived.values())
    fleet.run_jobs(after=10)
    may_answer.set()
    for sender in [each for each in threading.enumerate() if each.name.endswith("(_deliver)")]:
        sender.join(60)
    assert (hook.tries, heard(hook, "/slow"), fleet.count("notices")) == (2, {"Z1": 1}, 0)


def test_a_service_gets_time_to_answer_unless_its_url_says_otherwise(notifying):
    fleet = notifying(
        "json://127.0.0.1:1", "json://127.0.0.1:1?rto=2", "mailto://127.0.0.1:1?from=a@example.org"
    )
    limits = [each.apprise[0].request_timeout for each in fleet.service.targets.values()]
    assert limits == [(4, 60), (4, 2), (600, 4)]


def test_a_full_mailbox_gets_no_other_recipient_a_second_mail(notifying):
    full, delivered = {"b@example.org"}, []

    class Relay:
        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            if address in full:
                return "452 mailbox full"
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, _server, _session, envelope):
            assert "Plan" in message_from_bytes(envelope.content)["Subject"]
            delivered.extend(envelope.rcpt_tos)
            return "250 OK"

    relay = Controller(Relay(), "127.0.0.1", free_port(), ready_timeout=60)
    relay.start()
    try:
        people = "to=a@example.org,b@example.org&cc=c@example.org"
        fleet = notifying(f"mailto://127.0.0.1:{relay.port}?from=server@example.org&{people}")
        fleet.send(change("Z1"))
        fleet.run_jobs()
        fleet.run_jobs(after=HOUR)
        assert sorted(delivered) == ["a@example.org", "c@example.org"]
        full.clear()
        fleet.run_jobs(after=HOUR)
        assert delivered[2:] == ["b@example.org"]
    finally:
        relay.stop()


def test_a_restart_sends_what_waited_to_the_url_that_was_mended(notifying, hook, tmp_path):
    fleet = notifying(f"json://{hook.address}/other", f"json://{hook.address}/typo")
    hook.refuses = lambda path, body: path == "/typo"
    apprise_delivery.resume_notices(fleet.service.engine, fleet.service.targets, fleet.now)
    fleet.send(change("Z1"))
    fleet.run_jobs()
    (tmp_path / "urls").write_text(f"json://{hook.address}/one\njson://{hook.address}/other")
    fleet.service = fleet.service._replace(targets=load_targets(load_config(str(fleet.config)).notify))
    apprise_delivery.resume_notices(fleet.service.engine, fleet.service.targets, fleet.now)
    fleet.run_jobs(after=5)
    assert heard(hook) == heard(hook, "/other") == {"Z1": 1}


@pytest.mark.parametrize("seed", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in (1, 2, 3))])
def test_under_random_failures_each_alert_arrives_once(notifying, hook, seed):
    chance, serials, down = random.Random(seed), [], set()
    fleet = notifying(f"json://{hook.address}/one", f"json://{hook.address}/two")
    hook.refuses = lambda path, body: path in down or "BAD" in body
    for _ in range(15):
        down = set(chance.sample(["/one", "/two"], chance.randrange(3)))
        new = [
            f"{chance.choice(['BAD', 'Z', 'Z'])}{len(serials) + each}" for each in range(chance.randrange(4))
        ]
        serials += new
        fleet.send(*map(change, new))
        fleet.run_jobs(after=chance.choice([5, 60, 600]))
    down = set()
    for _ in range(10):
        fleet.run_jobs(after=HOUR)
    assert heard(hook) == heard(hook, "/two") == {each: 1 for each in serials if "BAD" not in each}


def test_an_alert_that_alertmanager_refuses_keeps_no_other_from_firing_or_ending(make_fleet, hook, caplog):
    fleet = make_fleet(notify={"alertmanagers": [f"http://{hook.address}"]})
    hook.refuses = lambda path, body: "BAD" in body
    fleet.send(*map(change, ("Z1", "BAD", "Z2")))
    fleet.run_jobs()
    fleet.send(change("Z1", "resolved"))
    fleet.run_jobs(after=60)
    ended = timestamp(fleet.now)
    fleet.run_jobs(after=60)
    posts = [post for _, body in hook.taken for post in body]
    assert Counter(post["labels"]["serial"] for post in posts) == {"Z1": 2, "Z2": 3}
    assert [post["annotations"]["summary"][:9] for post in posts if post["endsAt"] == ended] == ["Resolved:"]
    assert "could not send 1 alert to Alertmanager" in caplog.text
