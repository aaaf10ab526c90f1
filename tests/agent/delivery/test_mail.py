"""The smtp channel, through the real commands, against a mail server on loopback."""

import json
import os
import re
import signal
import socket
import ssl
import threading
import time
from contextlib import suppress
from types import SimpleNamespace

import pytest
import trustme

from driveagent.agent.config.defaults import Config
from driveagent.agent.config.load import load_config
from driveagent.agent.delivery.channel_test import try_channel
from driveagent.agent.delivery.channels.smtp import full_host_name
from driveagent.agent.delivery.mail_message import compose
from driveagent.support.errors import ConfigError
from simulator.drives import Drive, at
from tests.agent.delivery.mail_server import PASSWORD, parsed
from tests.agent.delivery.patient_daemon import run_patiently

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:Requiring AUTH")

SICK = Drive("SIM1", "/dev/sda", script=(at(pending_sectors=200),))


@pytest.fixture
def tls(tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("localhost").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    return context


def errors(agent):
    done = agent.ctl("notify-test", "--json")
    assert "s3cr3t" not in done.stdout + done.stderr
    found = {channel["name"]: channel["error"] for channel in json.loads(done.stdout)["channels"]}
    assert done.returncode == any(found.values())
    return found


def test_the_mails_of_an_alert_form_a_thread_and_a_retry_keeps_its_id(make_agent, serve):
    server = serve()
    agent = make_agent([SICK], models={"hdd": "none"}, notify=[server.channel])
    server.answer = "451 busy"
    agent.poll()
    assert "deferred (451 busy)" in agent.json("status")["receivers"][0]["error"]

    server.answer = "250 queued"
    agent.poll()
    agent.host.change("SIM1", failing=True)
    agent.poll(after_hours=1)

    *deferred, opened, escalated = server.offered
    assert {mail["Message-ID"] for mail in deferred} == {opened["Message-ID"]}
    assert escalated["References"] == opened["Message-ID"] != escalated["Message-ID"]
    assert "SIM1" in opened.get_content()
    assert [envelope.rcpt_tos for envelope in server.envelopes] == [["root@localhost"]] * 2


@pytest.mark.parametrize("step", ["recipient", "message"])
@pytest.mark.slow
def test_doctor_quotes_a_refusal_until_a_restart_delivers_the_mail(make_agent, serve, doctor, step):
    server = serve()
    agent = make_agent([SICK], models={"hdd": "none"}, notify=[server.channel])
    if step == "recipient":
        server.refused = {"root@localhost": "554 5.7.1 Relay access denied"}
    else:
        server.answer = "554 5.7.1 Relay access denied"

    run_patiently(agent, hours=2)

    assert doctor(agent, "delivery").startswith("problem: smtp: ")
    assert "was refused (554 5.7.1 Relay access denied)" in doctor(agent, "delivery")
    assert agent.json("status")["receivers"][0]["set_aside"] == 1

    server.refused, server.answer = {}, "250 queued"
    agent.poll()

    assert (len(server.inbox()), doctor(agent, "delivery")) == (1, "ok: smtp: 0 messages waiting")


def test_a_reload_gives_the_mail_to_a_mended_address_alone(make_agent, serve, start, wait_for, doctor):
    server = serve()
    server.refused = {"typo@example.org": "550 no such user"}
    agent = make_agent([SICK], notify=[{**server.channel, "to": ["root", "typo@example.org"]}])
    daemon = start(agent)
    wait_for(lambda: "no such user" in agent.ctl("status").stdout)

    agent.configure(notify=[{**server.channel, "to": ["root", "ops@example.org"]}])
    daemon.send_signal(signal.SIGHUP)

    wait_for(lambda: doctor(agent, "delivery") == "ok: smtp: 0 messages waiting")
    assert [each.rcpt_tos for each in server.envelopes] == [["root@localhost"], ["ops@example.org"]]


@pytest.mark.parametrize("answer", ["452 4.2.2 Mailbox full", "552 5.2.2 Mailbox full"])
@pytest.mark.slow
def test_a_full_mailbox_costs_the_other_recipient_nothing_and_loses_no_news(make_agent, serve, answer):
    server = serve()
    server.refused = {"full@localhost": answer}
    agent = make_agent(
        [SICK], models={"hdd": "none"}, notify=[{**server.channel, "to": "full, root", "remind": "1d"}]
    )
    agent.poll()
    assert len(server.inbox()) == 1
    agent.host.change("SIM1", failing=True)
    for hours in (1, 1, 24, 24):
        agent.poll(after_hours=hours)
    [receiver] = agent.json("status")["receivers"]
    assert receiver["waiting"] + receiver["set_aside"] == 1

    server.refused = {}
    agent.poll()
    agent.poll()

    opened, escalated, *reminders = server.inbox()
    [late] = server.inbox("full@localhost")
    assert [each["Subject"].startswith("Reminder") for each in reminders] == [True, True]
    assert "Earlier news" not in escalated.get_content()
    assert (late["Subject"], late["References"]) == (escalated["Subject"], opened["Message-ID"])
    assert "warning: pending sectors 200" in late.get_content()


def test_a_mailbox_that_is_found_full_only_after_the_final_dot_costs_the_other_nothing(make_agent, serve):
    server = serve()
    server.reply = lambda envelope: "552 full" if "full@localhost" in envelope.rcpt_tos else "250 queued"
    agent = make_agent([SICK], notify=[{**server.channel, "to": "full, root"}])

    run_patiently(agent, hours=1 / 60)

    assert [each.rcpt_tos for each in server.envelopes] == [["root@localhost"]]


def test_a_wrong_password_is_tried_twice_in_an_hour_however_many_alerts_wait(
    make_agent, serve, tmp_path, doctor
):
    server = serve(auth_require_tls=False)
    (tmp_path / "password").write_text("s3cr3t\n")
    server.wrong_login = "535 5.7.8 s3cr3t is wrong"
    drives = [SICK._replace(serial=f"SIM{letter}", path=f"/dev/sd{letter}") for letter in "abc"]
    agent = make_agent(drives, notify=[{**server.channel, "user": "drives", "password_file": "password"}])

    log = run_patiently(agent, hours=1)

    assert len(server.logins) == 2
    assert "the login was refused (535 5.7.8 (hidden) is wrong)" in doctor(agent, "delivery")
    assert "s3cr3t" not in log

    (tmp_path / "password").write_text(PASSWORD)
    agent.poll()
    assert len(server.inbox()) == 3


@pytest.mark.slow
def test_a_server_that_is_slow_after_the_final_dot_gets_one_copy_and_holds_up_no_other(
    make_agent, serve, start, wait_for, doctor
):
    server, may_answer = serve(), threading.Event()
    server.reply = lambda envelope: (b"SIM1" not in envelope.content or may_answer.wait(100)) and "250 queued"
    later = Drive("SIM2", "/dev/sdb")
    agent = make_agent([SICK, later], poll_interval="1s", notify=[{**server.channel, "timeout": "2s"}])
    start(agent)
    wait_for(lambda: server.offered)

    agent.host.change("SIM2", failing=True)
    # It goes out only once the first has taken longer than the `timeout`.
    wait_for(server.inbox)
    may_answer.set()

    wait_for(lambda: doctor(agent, "delivery") == "ok: smtp: 0 messages waiting")
    assert [re.search(r"SIM\d", each["Subject"])[0] for each in server.offered] == ["SIM1", "SIM2"]


@pytest.mark.parametrize(
    ("kernel", "canonical", "configured", "full"),
    [
        ("nas.example.org", "other.example.org", "nas", "nas.example.org"),
        ("nas", "nas.example.org", "nas", "nas.example.org"),
        ("nas", "localhost.localdomain", "nas.example.org", "nas.example.org"),
        ("nas", "localhost.localdomain", "storage 7", "nas"),
    ],
)
def test_the_sender_and_the_greeting_have_the_hosts_full_name(
    serve, tmp_path, monkeypatch, kernel, canonical, configured, full
):
    server, resolve = serve(), socket.getaddrinfo
    channel = loaded(tmp_path, f"to: root, port: {server.channel['port']}")
    monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(nodename=kernel))
    monkeypatch.setattr(socket, "getfqdn", lambda name: canonical)
    monkeypatch.setattr(
        socket,
        "getaddrinfo",
        lambda name, *rest, **options: [(0, 0, 0, canonical)] if name == kernel else resolve(name, *rest),
    )
    full_host_name.cache_clear()

    assert try_channel(Config(host=configured), channel).error is None

    assert (server.greetings, server.envelopes[0].mail_from) == ([full], f"driveagent@{full}")


def test_one_wrong_address_keeps_the_mail_from_no_other(make_agent, serve):
    server = serve()
    server.refused = {"typo@example.org": "550 no such user"}
    channel = {"type": "email", "to": "typo@example.org, ops@example.org", "from": "Größe <d@example.org>"}
    agent = make_agent([SICK], models={"hdd": "none"}, notify=[{**server.channel, **channel}])

    assert "typo@example.org was refused" in agent.poll()

    [envelope] = server.envelopes
    assert (envelope.mail_from, envelope.rcpt_tos) == ("d@example.org", ["ops@example.org"])
    assert server.offered[0]["From"] == channel["from"]
    assert "typo@example.org was refused" in errors(agent)["smtp"]


@pytest.mark.parametrize(("kind", "option"), [("starttls", "tls_context"), ("implicit", "ssl_context")])
def test_a_relay_gets_the_password_only_once_its_certificate_is_checked(
    make_agent, serve, tls, tmp_path, kind, option
):
    server, plain = serve(**{option: tls}, auth_require_tls=kind == "starttls"), serve(auth_require_tls=False)
    (tmp_path / "wrong").write_text("s3cr3t\n")
    good = {**server.channel, "tls": kind, "user": "drives", "password_file": "password", "ca_file": "ca.pem"}
    changes = {
        "good": {},
        "stranger": {"ca_file": None, "user": "stranger"},
        "misnamed": {"host": "127.0.0.1", "user": "misnamed"},
        "plain": {"port": plain.channel["port"]},
        "wrong": {"password_file": "wrong"},
    }

    found = errors(make_agent([], notify=[{**good, "name": name, **more} for name, more in changes.items()]))

    assert found["good"] is None
    assert "set ca_file" in found["stranger"]
    assert "mismatch" in found["misnamed"]
    assert "`tls`" in found["plain"]
    assert "the login was refused (535 5.7.8 Authentication credentials invalid)" in found["wrong"]
    assert ({user for user, _ in server.logins}, len(server.envelopes)) == ({"drives"}, 1)
    assert plain.logins == plain.offered == []


def test_the_timeout_covers_a_server_that_trickles(make_agent):
    def trickle():
        with suppress(OSError), listener.accept()[0] as connection:
            while connection.send(b"220-wait\r\n"):
                time.sleep(0.1)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=trickle, daemon=True).start()
        channel = {"type": "smtp", "address": "root", "port": listener.getsockname()[1], "timeout": "0.5s"}
        agent = make_agent([], notify=[channel])
        assert "no answer within 0.5 s" in errors(agent)["smtp"]

    assert "start a mail server" in errors(agent)["smtp"]


@pytest.mark.parametrize("title", ["a\r\nBcc: x", "=?utf-8?q?a=0D=0ABcc:_x?=", "0 → 8 größer", "x" * 2000])
def test_a_drives_text_stays_text(title):
    notification = {
        "time": "2026-03-01T10:00:00Z",
        "host": "a b",
        "alert": {"id": "1"},
        "earlier_messages": 0,
    }
    shown = title.replace("\r\n", "??")

    content = compose({**notification, "title": title, "text": shown}, "smtp", "a@b", ["c@d"])
    newer = compose({**notification, "title": "", "text": f"{shown}\n\nNext"}, "smtp", "a@b", [])

    mail = parsed(content)
    assert (mail["Subject"], mail["Bcc"], mail.get_content().strip()) == (shown, None, shown)
    assert content.isascii()
    assert max(map(len, content.splitlines())) < 998
    assert parsed(newer).get_content().splitlines() == [shown, "", "Next"]


def loaded(tmp_path, keys):
    (file := tmp_path / "config.yaml").write_text(f"notify: [{{type: smtp, {keys}}}]")
    return load_config(str(file)).notify[0]


@pytest.mark.parametrize(
    ("keys", "route"),
    [
        ("", ("localhost", 25, "none")),
        ("host: relay", ("relay", 25, "starttls")),
        ("host: relay, user: a, password_file: b", ("relay", 587, "starttls")),
        ("host: relay, port: 465", ("relay", 465, "implicit")),
    ],
)
def test_the_defaults_follow_from_the_host(tmp_path, keys, route):
    channel = loaded(tmp_path, f"to: root, {keys}")

    assert (channel.host, channel.port, channel.tls, channel.timeout) == (*route, 300)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("host: relay", 'needs one key "to"'),
        ("to: root, host: relay, tls: none, user: a, password_file: b", "in the clear"),
        ("to: root, user: a", "needs both keys"),
        ("to: root, host: 'relay:25'", "give a port as"),
        ("to: 'a@b>'", "no mail address"),
    ],
)
def test_mistakes_in_the_settings_are_named(tmp_path, keys, words):
    with pytest.raises(ConfigError, match=words):
        loaded(tmp_path, keys)
