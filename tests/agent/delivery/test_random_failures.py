"""Each type of receiver fails at random, and for one drive's messages every time, until it is mended."""

import os
import random
import re
import sys
from collections import Counter
from typing import NamedTuple

import pytest

from simulator.agent import COMMANDS
from simulator.drives import Drive, at
from tests.agent.delivery.mail_server import parsed
from tests.agent.delivery.patient_daemon import run_patiently

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

SEEDS = range(int(os.environ.get("DRIVEAGENT_SEEDS", "1")))
# The hours at which the random failures end, SIMa's messages are taken too, and the test ends.
CALM, MENDED, END = 3.5, 8, 14.5
# An answer of None hangs up. The first of each is the one for SIMa.
HTTP_FAILURES, MAIL_FAILURES = (400, 403, 500, 504, None), ("554 no", "451 busy", "452 full", None)
POST = (
    "import os, sys, urllib.request as web; "
    "web.build_opener(web.ProxyHandler({})).open(sys.argv[1], os.environ['DRIVEAGENT_JSON'].encode())"
)


class Offer(NamedTuple):
    recipient: str
    serial: str
    is_critical: bool
    hour: float
    is_taken: bool


class FlakyReceivers:
    def __init__(self, generator, host):
        self.generator, self.host, self.began, self.offers = generator, host, host.now, []

    def answer(self, recipients, text, success, failures):
        serial, hour = re.search(r"SIM[a-z]", text)[0], (self.host.now - self.began) / 3600
        answer = success
        if serial == "SIMa" and hour < MENDED:
            answer = failures[0]
        elif hour < CALM and self.generator.random() < 0.6:
            answer = self.generator.choice(failures)
        self.offers += [
            Offer(each, serial, "critical" in text, hour, answer == success) for each in recipients
        ]
        return answer


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ["smtp", "webhook", "alertmanager", "command", "apprise"])
def test_every_alert_arrives_once_and_waits_for_no_other(
    make_agent, listen, serve, tmp_path, monkeypatch, kind, seed
):
    generator = random.Random(f"{kind} {seed}")
    # For each drive, the polls at which it gets a warning and becomes critical.
    polls = {"SIMa": (0, 2), **{f"SIM{letter}": sorted(generator.sample(range(4), 2)) for letter in "bcd"}}
    drives = [
        Drive(serial, f"/dev/sd{serial[-1]}", model=f"Model {serial[-1]}", script=worsening(*hours))
        for serial, hours in polls.items()
    ]
    agent, web, mail = make_agent(drives), listen(), serve()
    flaky = FlakyReceivers(generator, agent.host)
    web.respond = lambda request: flaky.answer([request.path], str(request.json), 200, HTTP_FAILURES)
    mail.reply = lambda sent: flaky.answer(
        sent.rcpt_tos, parsed(sent.content).get_content(), "250 ok", MAIL_FAILURES
    )
    monkeypatch.setenv("PATH", f"{COMMANDS}:{os.environ['PATH']}")
    (tmp_path / "urls").write_text("".join(f"{web.url.replace('http', 'json')}/{each}\n" for each in "xy"))
    channel, recipients = {
        "smtp": ({**mail.channel, "to": "x, y"}, ["x@localhost", "y@localhost"]),
        "webhook": ({"url": web.url}, ["/"]),
        "alertmanager": ({"url": web.url}, ["/api/v2/alerts"]),
        "command": ({"command": [sys.executable, "-c", POST, web.url]}, ["/"]),
        "apprise": ({"url_file": "urls"}, ["/x", "/y"]),
    }[kind]
    agent.configure(models={"hdd": "none"}, notify=[{"type": kind, **channel}])

    run_patiently(agent, hours=END)

    for recipient in recipients:
        for serial, (warned, failed) in polls.items():
            offers = [each for each in flaky.offers if (each.recipient, each.serial) == (recipient, serial)]
            taken = [each for each in offers if each.is_taken]
            # Each piece of news is offered at its own poll, whatever else is failing.
            assert round(offers[0].hour) == warned
            assert round(next(each.hour for each in offers if each.is_critical)) == failed
            arrived = next(each.hour for each in taken if each.is_critical)
            assert (arrived >= MENDED) == (serial == "SIMa")
            # Alertmanager needs its alerts renewed.
            if kind != "alertmanager":
                assert max(Counter(each.is_critical for each in taken).values()) == 1
    [receiver] = agent.json("status")["receivers"]
    assert (receiver["error"], receiver["waiting"], receiver["set_aside"]) == (None, 0, 0)


def worsening(warned, failed):
    # Between two polls, which come a little early or late.
    return at(hour=warned - 0.5, pending_sectors=200), at(hour=failed - 0.5, failing=True)
