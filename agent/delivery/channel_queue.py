"""A channel's queue as its sender sees it: what each recipient still lacks, and what is to go out next.

Only the channel's one sender calls this, so no message changes while it is on its way.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from driveagent.agent.config.defaults import Channel
from driveagent.agent.delivery import DeliveryError
from driveagent.agent.delivery.superseding import supersede, with_earlier_news
from driveagent.agent.state import outbox
from driveagent.agent.state.attempts import Attempt, Queued, load_queue, next_attempt, save_attempts
from driveagent.agent.state.database import Database
from driveagent.support.json_fields import Document


class Parcel(NamedTuple):
    """All the messages about one alert that some recipients lack. They go out as one."""

    alert_id: str
    seqs: tuple[int, ...]
    recipients: tuple[str, ...]
    # The last try of the newest message.
    attempt: Attempt | None

    @property
    def keys(self) -> set[tuple[str, str]]:
        """Each pair of alert and recipient, which has one message on its way at most."""
        return {(self.alert_id, recipient) for recipient in self.recipients}


class ChannelQueue(NamedTuple):
    """The notifications of one channel, for the recipients that it has now."""

    channel: Channel
    recipients: Sequence[str]

    def parcels(self, state: Database) -> list[Parcel]:
        """List what each recipient lacks, oldest first."""
        lacking: dict[tuple[str, str], list[Queued]] = defaultdict(list)
        for queued in load_queue(state, self.channel.name):
            for recipient in self._waiting_for(queued):
                lacking[queued.alert_id, recipient].append(queued)
        return [
            Parcel(alert_id, tuple(each.seq for each in rows), (recipient,), rows[-1].attempts.get(recipient))
            for (alert_id, recipient), rows in lacking.items()
        ]

    def take(
        self, state: Database, now: float, under_way: Collection[Parcel], passed_over: Collection[Parcel]
    ) -> tuple[Parcel, Document] | None:
        """Return the next parcel that is due, with its notification. It stays queued until `settle`."""
        self._tidy(state, {parcel.alert_id for parcel in under_way})
        parcels = self.parcels(state)
        skipped = {key for parcel in (*under_way, *passed_over) for key in parcel.keys}
        due = [
            parcel
            for parcel in parcels
            if not (parcel.keys & skipped or (parcel.attempt and parcel.attempt.seconds_left(now)))
        ]
        if not due:
            return None
        # What is likely to be slow or to fail goes last.
        troubled = {each.recipients for each in parcels if each.attempt or each.keys & skipped}
        first = min(
            due, key=lambda each: (each.attempt.time if each.attempt else 0, each.recipients in troubled)
        )
        if self.channel.type == "smtp" and _is_new_to_receiver(first):
            # One mail serves them all. After a failure each gets their own, as one may have been the cause.
            alike = [each for each in due if each.seqs == first.seqs and _is_new_to_receiver(each)]
            first = first._replace(recipients=tuple(each.recipients[0] for each in alike))
        notifications = (outbox.read(state, seq) for seq in first.seqs)
        return first, with_earlier_news(reduce(supersede, notifications))

    def settle(
        self,
        state: Database,
        parcel: Parcel,
        failures: Mapping[str, DeliveryError],
        now: float,
        longest: float,
    ) -> None:
        """Record how a parcel fared, with a wait of at most `longest`, and remove what everybody has."""
        tried = {}
        for recipient in parcel.recipients:
            error = failures.get(recipient)
            outcome = error.outcome if error else "delivered"
            attempt = next_attempt(parcel.attempt, outcome, str(error) if error else None, now)
            tried[recipient] = attempt._replace(wait=min(attempt.wait, longest))
        for queued in load_queue(state, self.channel.name):
            if queued.seq in parcel.seqs:
                self._save(state, queued._replace(attempts={**queued.attempts, **tried}))

    def _tidy(self, state: Database, busy_alerts: Collection[str]) -> None:
        """Join an alert's messages that the same recipients lack, and remove those that nobody lacks."""
        newest: dict[str, Queued] = {}
        for queued in load_queue(state, self.channel.name):
            if queued.alert_id in busy_alerts:
                continue
            if not self._waiting_for(queued):
                self._save(state, queued)
            elif older := newest.get(queued.alert_id):
                newest[queued.alert_id] = self._follow(state, older, queued)
            else:
                newest[queued.alert_id] = queued

    def _follow(self, state: Database, older: Queued, newer: Queued) -> Queued:
        """Put a message in the place of the one before it, unless only some recipients have had that."""
        notification = outbox.read(state, newer.seq)
        if notification["change"] == "reminder":
            # It has no news, so it is no reason to try sooner.
            failed = {each: older.attempts[each] for each in older.attempts.keys() - older.delivered_to}
            newer = newer._replace(attempts={**failed, **newer.attempts})
        if self._waiting_for(older) == self._waiting_for(newer):
            outbox.rewrite(state, newer.seq, supersede(outbox.read(state, older.seq), notification))
            outbox.remove(state, [older.seq])
        self._save(state, newer)
        return newer

    def _save(self, state: Database, queued: Queued) -> None:
        """Store a message's attempts, or remove it if every recipient has it."""
        if not self._waiting_for(queued):
            outbox.remove(state, [queued.seq])
        save_attempts(state, queued.seq, queued.attempts)

    def _waiting_for(self, queued: Queued) -> list[str]:
        """List the recipients that lack a message."""
        return [recipient for recipient in self.recipients if recipient not in queued.delivered_to]


def _is_new_to_receiver(parcel: Parcel) -> bool:
    return parcel.attempt is None or parcel.attempt.outcome == "unreached"
