"""The recurring work. Every replica offers to do each job, and a row in the database gives it to one."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import or_, select
from sqlalchemy.exc import SQLAlchemyError

from driveagent.server.errors import Refusal
from driveagent.server.fleet.daily_sort import sort_owed_days
from driveagent.server.fleet.level_history import record_levels
from driveagent.server.fleet.mutes import end_mutes
from driveagent.server.fleet.silent_hosts import notice_silence
from driveagent.server.jobs import reliability
from driveagent.server.jobs.network_job import require_networks, run_owed_networks
from driveagent.server.jobs.retention import apply_retention
from driveagent.server.notify.alertmanager import forward_alerts
from driveagent.server.notify.apprise_delivery import deliver_notifications, finish_sending
from driveagent.server.notify.apprise_messages import queue_reminders
from driveagent.server.service import Service
from driveagent.server.storage.database import cause_of, insert, take_turn, writing
from driveagent.server.storage.tables import jobs
from driveagent.server.storage.time_limit import GRACE, time_limit
from driveagent.server.threads import join_all
from driveagent.support.clock import HOUR

TICK = 1.0
# A job whose replica died is given to another after this long, or sooner if alerts wait for it.
LEASE, SHORT_LEASE = 300, 30
# A server that is told to stop waits this long for its running jobs.
STOP_PATIENCE = 2
# With no run for this long, the server counts as having been down.
BREAK = HOUR / 4

log = logging.getLogger("driveagent")


class Job(NamedTuple):
    """Work that recurs every so many seconds."""

    name: str
    interval: float
    # Takes the time since which the job has run without a break, and says whether all went well.
    run: Callable[[Service, float], bool]
    lease: float = LEASE


def _sort(service: Service, _since: float) -> bool:
    """The job that sorts the days that are owed."""
    sort_owed_days(service.engine, service.config.top_percent, service.now())
    return True


def _retain(service: Service, _since: float) -> bool:
    """The job that deletes old readings."""
    apply_retention(service.engine, service.config.retention, service.now())
    return True


def _count_levels(service: Service, _since: float) -> bool:
    """The job that counts the drives at each level, for the trend."""
    with writing(service.engine) as connection:
        record_levels(connection, service.now())
    return True


def _notice_silence(service: Service, since: float) -> bool:
    """The job that raises alerts on silent hosts."""
    with writing(service.engine) as connection:
        take_turn(connection, "silence")
        service.tell(
            connection, notice_silence(connection, service.config.silent_after, since, service.now())
        )
    return True


def _forward(service: Service, _since: float) -> bool:
    """The job that sends the firing alerts to Alertmanager."""
    config = service.config
    return forward_alerts(service.engine, config.notify.alertmanagers, config.public_url, service.now())


def _notify(service: Service, _since: float) -> bool:
    """The job that queues reminders and the news of ended mutes, and sends the waiting notices."""
    with writing(service.engine) as connection:
        take_turn(connection, "reminders")
        service.tell(connection, end_mutes(connection, service.now()))
        queue_reminders(connection, service.targets, service.config.public_url, service.now())
    return deliver_notifications(service.engine, service.targets, service.now)


def _compute_reliability(service: Service, _since: float) -> bool:
    """The job that computes the reliability figures."""
    return reliability.refresh(service, lambda: _keep_lease(service, reliability.NAME))


def _run_networks(service: Service, _since: float) -> bool:
    """The job that scores the fleet with the neural networks."""
    return run_owed_networks(service, lambda: _keep_lease(service, "networks"))


def _keep_lease(service: Service, name: str) -> None:
    """Extends this replica's claim on a job that is still running."""
    with writing(service.engine) as connection:
        connection.execute(jobs.update().where(jobs.c.task == name).values(due=service.now() + LEASE))


def jobs_of(service: Service) -> list[Job]:
    """The jobs that the config calls for."""
    wanted = [
        Job("sort", 60, _sort),
        Job("retention", HOUR / 6, _retain),
        Job("silence", min(60, service.config.silent_after), _notice_silence, SHORT_LEASE),
        Job("levels", HOUR / 6, _count_levels),
        Job(reliability.NAME, HOUR / 6, _compute_reliability),
    ]
    if service.config.notify.alertmanagers:
        wanted.append(Job("alertmanager", 10, _forward, SHORT_LEASE))
    if service.targets:
        wanted.append(Job("apprise", 5, _notify, SHORT_LEASE))
    if service.config.networks:
        wanted.append(Job("networks", HOUR / 6, _run_networks))
    return wanted


def run_if_due(service: Service, job: Job) -> bool:
    """Runs the job if it is due and no other replica has it. Returns whether it ran."""
    if (since := _claim(service, job)) is None:
        return False
    went_well = False
    try:
        went_well = job.run(service, since)
    finally:
        now = service.now()
        values = {"due": now + job.interval, **({"succeeded": now} if went_well else {})}
        with writing(service.engine) as connection:
            connection.execute(jobs.update().where(jobs.c.task == job.name), values)
    return True


@contextmanager
def running_jobs(service: Service) -> Iterator[None]:
    """Runs the jobs during the block, each in a thread, so that a slow mail server delays no sort."""
    if service.config.networks:
        require_networks(service.config)
    stop = threading.Event()
    threads = [
        threading.Thread(target=_repeat, args=(service, job, stop), name=job.name, daemon=True)
        for job in jobs_of(service)
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        join_all(threads, STOP_PATIENCE)
        with _logging_failure("handing over the jobs"), time_limit(GRACE):
            _hand_over(service, [each.name for each in threads if each.is_alive()])
        with _logging_failure("handing over the notices"):
            finish_sending(service.engine)


def _hand_over(service: Service, unfinished: Sequence[str]) -> None:
    """Makes the jobs that this replica leaves unfinished due at once, for whichever server runs next."""
    if unfinished:
        with writing(service.engine) as connection:
            connection.execute(jobs.update().where(jobs.c.task.in_(unfinished)).values(due=service.now()))


def _repeat(service: Service, job: Job, stop: threading.Event) -> None:
    """Runs the job whenever it is due, until `stop` is set. A failure is logged, and tried again."""
    pause = 0.0
    while not stop.wait(pause):
        pause = max(10, job.interval)
        with _logging_failure(f"the job {job.name}"):
            run_if_due(service, job)
            pause = TICK


@contextmanager
def _logging_failure(work: str) -> Iterator[None]:
    """Logs an error of the block instead of raising it."""
    try:
        yield
    except (SQLAlchemyError, Refusal) as error:
        log.error("%s failed: %s", work, cause_of(error))
    except Exception:
        log.exception("%s failed; please report it", work)


def _claim(service: Service, job: Job) -> float | None:
    """Claims the job if it is due. Returns since when it has run without a break, or None if unclaimed."""
    now, this = service.now(), jobs.c.task == job.name
    # A time too far ahead was written before the clock was set back.
    is_due = or_(jobs.c.due <= now, jobs.c.due > now + job.interval + 2 * job.lease)
    with service.engine.connect() as connection:
        if connection.execute(select(jobs.c.task).where(this, ~is_due)).first():
            return None
    with writing(service.engine) as connection:
        first = insert(connection.dialect.name, jobs).values(task=job.name, due=now, steady_since=now)
        connection.execute(first.on_conflict_do_nothing())
        row = connection.execute(select(jobs).where(this, is_due).with_for_update()).first()
        if row is None:
            return None
        since: float = row.steady_since if abs(now - row.due) < BREAK else now
        connection.execute(jobs.update().where(this).values(due=now + job.lease, steady_since=since))
    return since
