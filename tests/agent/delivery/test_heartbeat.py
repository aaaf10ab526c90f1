"""The heartbeat channel, for a dead man's switch."""

import pytest

from simulator.drives import Drive, at
from tests.agent.delivery.patient_daemon import run_patiently

FAILING = Drive("SIM1", "/dev/sda", script=(at(failing=True),))


@pytest.fixture
def watched(make_agent, listen, tmp_path):
    monitor = listen()
    (tmp_path / "url").write_text(f"{monitor.url}/ping/s3cr3t")
    (tmp_path / "url").chmod(0o600)
    return make_agent([FAILING], notify=[{"type": "heartbeat", "url_file": "url"}]), monitor


def test_each_poll_that_worked_makes_one_request_with_no_alert_in_it(watched, doctor):
    agent, monitor = watched

    log = agent.poll() + run_patiently(agent, hours=2.5)

    assert log.count("polled:") == 4
    assert [(request.path, request.json) for request in monitor.requests] == [("/ping/s3cr3t", None)] * 4
    assert "ok: heartbeat: last sent just now" in doctor(agent, "delivery")
    assert "alerts go only to the log" in doctor(agent, "delivery")


def test_a_poll_without_smartctl_makes_none(watched):
    agent, monitor = watched
    agent.host.smartctl.unlink()

    agent.poll()

    assert monitor.requests == []


def test_one_that_fails_is_told_without_its_url_and_is_never_made_up_for(watched, doctor):
    agent, monitor = watched
    monitor.respond = lambda request: (404, f"no check {request.path}".encode(), {})

    log = run_patiently(agent, hours=1.5)

    assert "problem: heartbeat: HTTP 404 (no check (hidden)); none sent yet" in doctor(agent, "delivery")
    assert "s3cr3t" not in log + agent.ctl("status", "--json").stdout
    monitor.respond = lambda request: 200
    agent.poll()
    assert [request.status for request in monitor.requests] == [404, 404, 200]


def test_notify_test_makes_one(watched):
    agent, monitor = watched

    assert agent.ctl("notify-test").stdout == "heartbeat  ok  sent\n"
    assert len(monitor.requests) == 1


def test_it_takes_no_key_about_alerts(make_agent, doctor):
    agent = make_agent([], notify=[{"type": "heartbeat", "url": "http://127.0.0.1:9", "level": "warning"}])

    assert 'a heartbeat gets no alerts, so it takes no key "level"' in doctor(agent, "config")
