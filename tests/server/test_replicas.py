"""A replica whose schema has changed under it, whose database is held up, or that is told to stop."""

import re
import subprocess
import threading

import pytest
from alembic.script import ScriptDirectory

from driveagent.server.errors import Refusal
from driveagent.server.jobs import scheduler
from driveagent.server.notify import apprise_delivery
from driveagent.server.storage import schema, tables, time_limit
from driveagent.server.storage.database import writing
from driveagent.server.web import health
from simulator.agent import PROJECT
from simulator.server import web_session
from tests.server.harness import batch, drive, pack, reading
from tests.server.notify.test_failing_receivers import change, heard


def test_the_known_revisions_are_those_of_the_migrations():
    scripts = ScriptDirectory(str(schema.MIGRATIONS)).walk_revisions()
    assert tuple(reversed([each.revision for each in scripts])) == schema.REVISIONS


@pytest.mark.parametrize(("revision", "words"), [("9999", "is newer than"), ("0004", "is older than")])
def test_a_replica_serves_no_schema_but_its_own_and_says_so(fleet, revision, words):
    browser, _ = fleet.log_in()
    with writing(fleet.service.engine) as connection:
        connection.exec_driver_sql(f"UPDATE alembic_version SET version_num = '{revision}'")
    replies = [
        web_session().get(f"{fleet.url}/healthz"),
        fleet.post(pack(batch([reading(drive())]))),
        fleet.operator.get(f"{fleet.url}/api/v1/drives"),
        browser.get(fleet.url),
    ]
    assert [(each.status_code, words in each.text) for each in replies] == [(503, True)] * 4
    with pytest.raises(Refusal, match=words):
        fleet.run_jobs()
    assert web_session().get(f"{fleet.url}/livez").json() == {"status": "ok"}


def test_a_request_gives_up_on_a_database_that_is_held_up(fleet, database, monkeypatch):
    fleet.send(reading(drive()))
    with monkeypatch.context() as patch, writing(fleet.service.engine) as holder:
        patch.setattr(health, "REQUEST_SECONDS", 0)
        patch.setattr(time_limit, "GRACE", 0.2)
        if database:
            holder.exec_driver_sql("LOCK TABLE hosts")
        reply = fleet.post(pack(batch([reading(drive("Z2"))])))
    assert (reply.status_code, reply.headers["retry-after"]) == (503, "10")
    assert fleet.send(reading(drive("Z2")))["stored"] == 1


@pytest.mark.parametrize("answers_in_time", [True, False])
def test_a_stop_finishes_a_send_or_hands_it_over(notifying, hook, monkeypatch, answers_in_time):
    arrived, may_answer = threading.Event(), threading.Event()
    hook.refuses = lambda *_: arrived.set() or not may_answer.wait(60)
    fleet = notifying(f"json://{hook.address}/one")
    job = next(each for each in scheduler.jobs_of(fleet.service) if each.name == "apprise")
    monkeypatch.setattr(scheduler, "jobs_of", lambda _: [job])
    monkeypatch.setattr(scheduler, "STOP_PATIENCE", 0)
    monkeypatch.setattr(apprise_delivery, "STOP_PATIENCE", 60 if answers_in_time else 0)
    fleet.send(change("Z1"))
    with scheduler.running_jobs(fleet.service):
        assert arrived.wait(60)
        if answers_in_time:
            threading.Timer(0.2, may_answer.set).start()
    if answers_in_time:
        assert (heard(hook), fleet.count("notices")) == ({"Z1": 1}, 0)
    else:
        hook.refuses = lambda *_: False
        # No time has passed, and the next server takes both the job and the notice.
        assert (fleet.run_jobs(), heard(hook)) == (["apprise"], {"Z1": 1})
        may_answer.set()


def test_a_notice_that_an_earlier_release_queued_goes_out(notifying, hook):
    fleet = notifying(f"json://{hook.address}/one")
    fleet.send(change("Z1"), change("Z2"))
    with writing(fleet.service.engine) as connection:
        connection.execute(tables.notices.update().values(topic=None))
    fleet.run_jobs()
    assert heard(hook) == {"Z1": 1, "Z2": 1}


@pytest.mark.slow
def test_the_alert_rules_pass_promtool_and_name_only_metrics_that_the_server_has(fleet):
    rules = PROJECT / "packaging/prometheus/driveagent-server.rules.yml"
    subprocess.run(["promtool", "test", "rules", rules.with_suffix(".test.yml")], check=True)
    named = set(re.findall(r"driveagent_server_\w+", rules.read_text()))
    assert named <= set(re.findall(r"# TYPE (\w+)", fleet.page("/metrics")))
