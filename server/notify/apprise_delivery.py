"""Sends the queued notices through Apprise, and tries each again until it is out.

No notice waits behind another topic's failure, or behind another recipient. The notices of one topic, such
as one drive, always go out in one message, so an older one never arrives after a newer.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from apprise import NotifyFormat, NotifyType
from sqlalchemy import ColumnElement, Connection, Engine, Text, cast, func, select
from sqlalchemy.exc import SQLAlchemyError

from driveagent.model.verdict import Level, severity
from driveagent.server.errors import Refusal
from driveagent.server.notify.receivers import Target, Targets
from driveagent.server.storage.database import OUT_OF_REACH, cause_of, take_turn, writing
from driveagent.server.storage.query import records
from driveagent.server.storage.tables import notices, recipients
from driveagent.server.storage.time_limit import GRACE, time_limit
from driveagent.server.threads import join_all
from driveagent.support.clock import DAY, HOUR

# A storm of alerts goes out as few messages, each of so many topics.
MOST_IN_A_MESSAGE = 20
# Each wait is three times the last, so that a wrong password locks no account.
FIRST_RETRY, LONGEST_WAIT, GIVE_UP_AFTER = 60, HOUR, 7 * DAY
# A recipient that has refused so many topics in a row, each on its own, is taken to be down.
MOST_REFUSALS = 2
# A claim on notices ends after so many seconds, unless their sender is alive to renew it.
CLAIM_LASTS = 60
# A sender that takes more seconds than this goes on alone.
PATIENCE = 10
# A server that is told to stop waits this long for its senders. Kubernetes kills it after 30 s.
STOP_PATIENCE = 25

_TYPES = {"critical": NotifyType.FAILURE, "warning": NotifyType.WARNING, "ok": NotifyType.SUCCESS}

# A notice that an earlier release has queued has no topic.
_TOPIC = func.coalesce(notices.c.topic, cast(notices.c.number, Text))

log = logging.getLogger("driveagent")

Clock = Callable[[], float]


class _Notice(NamedTuple):
    """A message that waits for one recipient."""

    number: int
    topic: str
    level: Level
    title: str
    body: str
    attempts: int


# The notices of one topic, the oldest first.
_Topic = Sequence[_Notice]


class _Sender(threading.Thread):
    """A thread that sends one recipient the topics that were claimed for it."""

    def __init__(
        self, engine: Engine, digest: str, target: Target, topics: Sequence[_Topic], clock: Clock
    ) -> None:
        super().__init__(target=_deliver, args=(engine, digest, target, topics, clock), daemon=True)
        self.topics = topics


def deliver_notifications(engine: Engine, targets: Targets, clock: Clock) -> bool:
    """Sends each recipient its due notices, in a thread of its own. Returns whether none is failing."""
    with writing(engine) as connection:
        take_turn(connection, "notices")
        expired = notices.delete().where(notices.c.created < clock() - GIVE_UP_AFTER)
        if dropped := connection.execute(expired).rowcount:
            log.error("gave up on %d notices that could not be delivered for a week", dropped)
        claimed = {digest: _claim(connection, digest, clock()) for digest in targets}
    senders = [_Sender(engine, key, targets[key], topics, clock) for key, topics in claimed.items() if topics]
    for sender in senders:
        sender.start()
    join_all(senders, PATIENCE)
    with engine.connect() as connection:
        return not connection.scalar(
            select(func.count()).where(notices.c.attempts > 0, notices.c.target.in_(targets))
        )


def finish_sending(engine: Engine) -> None:
    """Waits for the sends under way as the server stops, and hands the rest to whichever server runs next."""
    try:
        join_all(_running_senders(), STOP_PATIENCE)
    finally:
        if topics := [topic for sender in _running_senders() for topic in sender.topics]:
            log.warning("a receiver has not answered; its notices will be sent again")
            with time_limit(GRACE), writing(engine) as connection:
                connection.execute(notices.update().where(_among(topics)).values(claimed=None))


def _running_senders() -> list[_Sender]:
    """This process's senders that have not finished."""
    return [each for each in threading.enumerate() if isinstance(each, _Sender)]


def resume_notices(engine: Engine, targets: Targets, now: float) -> None:
    """Makes all notices due at the server's start, as its settings may have been mended.

    The notices for a URL that has gone pass to the URL that its receiver has gained in its place.
    """
    with writing(engine) as connection:
        take_turn(connection, "recipients")
        before = select(recipients.c.digest, recipients.c.receiver).order_by(recipients.c.place)
        known = {row.digest: row.receiver for row in connection.execute(before)}
        for name in set(known.values()):
            gone = [key for key, receiver in known.items() if receiver == name and key not in targets]
            gained = [key for key, each in targets.items() if each.receiver.name == name and key not in known]
            for old, new in zip(gone, gained):
                connection.execute(notices.update().where(notices.c.target == old).values(target=new))
        connection.execute(notices.update().values(due=now))
        connection.execute(recipients.delete())
        for place, (digest, each) in enumerate(targets.items()):
            connection.execute(
                recipients.insert().values(digest=digest, receiver=each.receiver.name, place=place)
            )


def send(target: Target, title: str, body: str, level: str) -> bool:
    """Sends one message through Apprise, and returns whether it went out."""
    # Declared as text, it is escaped for the services that take HTML.
    kind = _TYPES.get(level, NotifyType.WARNING)
    return bool(target.apprise.notify(body, title, notify_type=kind, body_format=NotifyFormat.TEXT))


def _claim(connection: Connection, digest: str, now: float) -> list[_Topic]:
    """Claims a recipient's topics that are due and that nobody is sending, the least tried first."""
    is_its = notices.c.target == digest
    due = (
        select(_TOPIC)
        .where(is_its)
        .group_by(_TOPIC)
        .having(func.min(notices.c.due) <= now, func.coalesce(func.max(notices.c.claimed), 0) <= now)
        .order_by(func.min(notices.c.attempts), func.min(notices.c.number))
    )
    if not (names := connection.scalars(due.limit(MOST_IN_A_MESSAGE)).all()):
        return []
    query = records(_Notice, notices.c.number, _TOPIC, *notices.c["level", "title", "body", "attempts"])
    found = query.where(is_its, _TOPIC.in_(names)).order_by(notices.c.number).all(connection)
    these = notices.c.number.in_([each.number for each in found])
    connection.execute(notices.update().where(these).values(claimed=now + CLAIM_LASTS))
    return [[each for each in found if each.topic == name] for name in names]


def _deliver(engine: Engine, digest: str, target: Target, topics: Sequence[_Topic], clock: Clock) -> None:
    """Sends the claimed topics, and sets the time for the next try of those that did not go out."""
    try:
        with _keeping_claim(engine, topics, clock):
            failures = _send_topics(engine, target, topics)
        if failures:
            with writing(engine) as connection:
                _postpone(connection, digest, failures, clock())
            service = target.apprise[0].service_name
            log.warning(
                "could not notify %s through %s; it will be tried again", target.receiver.name, service
            )
    except (SQLAlchemyError, Refusal) as error:
        log.error("the notices for %s will be tried again: %s", target.receiver.name, cause_of(error))


def _send_topics(engine: Engine, target: Target, topics: Sequence[_Topic]) -> list[tuple[_Topic, int]]:
    """Sends the topics as one message, or else one by one. Returns each that failed, with its failed tries.

    Apprise does not say whether a recipient is down or refuses one message. Single tries tell that.
    """
    if _send_together(engine, target, topics):
        return []
    failures, refusals = [], 0
    for topic in topics:
        if len(topics) == 1 or refusals == MOST_REFUSALS:
            failures.append((topic, 1))
        elif _send_together(engine, target, [topic]):
            refusals = 0
        else:
            refusals += 1
            failures.append((topic, 2))
    return failures


def _send_together(engine: Engine, target: Target, topics: Sequence[_Topic]) -> bool:
    """Sends the topics as one message, the gravest first, and deletes their notices if it went out."""
    gravest_first = sorted(topics, key=lambda topic: -severity(topic[-1].level))
    # Within a topic, the latest news comes first, as it says how things stand.
    lead, *others = (each for topic in gravest_first for each in reversed(topic))
    title, body = lead.title, lead.body
    if others:
        title = f"{title}, and {len(others)} more"
        body = "\n\n\n".join(
            f"{'' if each is topic[-1] else 'Before that: '}{each.title}\n{each.body}"
            for topic in gravest_first
            for each in reversed(topic)
        )
    if was_sent := send(target, title, body, lead.level):
        _delete_sent(engine, topics)
    return was_sent


def _delete_sent(engine: Engine, topics: Sequence[_Topic]) -> None:
    """Deletes notices that went out. It waits for a database that is down, or they would go out again."""
    while True:
        with suppress(*OUT_OF_REACH):
            with writing(engine) as connection:
                connection.execute(notices.delete().where(_among(topics)))
            return
        time.sleep(1)


def _postpone(
    connection: Connection, digest: str, failures: Sequence[tuple[_Topic, int]], now: float
) -> None:
    """Counts the failed tries of these topics, ends the claim on them, and sets their next try."""
    for topic, tries in failures:
        attempts = min(each.attempts for each in topic) + tries
        wait = min(FIRST_RETRY * 3 ** min(attempts - 1, 10), LONGEST_WAIT)
        update = notices.update().where(_among([topic]))
        connection.execute(update.values(attempts=attempts, due=now + wait, claimed=None))
    # However many notices have failed, the recipient gets one round of retries in this time.
    pause = now + FIRST_RETRY
    retries = notices.update().where(
        notices.c.target == digest, notices.c.attempts > 0, notices.c.due < pause
    )
    connection.execute(retries.values(due=pause))


@contextmanager
def _keeping_claim(engine: Engine, topics: Sequence[_Topic], clock: Clock) -> Iterator[None]:
    """Renews the claim on the topics during the block, as a mail server may take minutes to answer."""
    is_over = threading.Event()

    def renew() -> None:
        while not is_over.wait(CLAIM_LASTS / 3):
            with suppress(SQLAlchemyError, Refusal), writing(engine) as connection:
                connection.execute(
                    notices.update().where(_among(topics)).values(claimed=clock() + CLAIM_LASTS)
                )

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def _among(topics: Sequence[_Topic]) -> ColumnElement[bool]:
    """The condition that a notice is one of these topics'."""
    # SQLite gives a deleted notice's number to the next, which is not claimed.
    numbers = [each.number for topic in topics for each in topic]
    return notices.c.number.in_(numbers) & notices.c.claimed.is_not(None)
