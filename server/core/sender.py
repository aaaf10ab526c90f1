"""What a batch shows of its host: its name, its clock, and in which order its events count."""

from __future__ import annotations

from typing import NamedTuple

from driveagent.server.core.batch import Abilities, Batch, Event
from driveagent.server.core.clones import CLASH_LASTS, note_machine
from driveagent.server.core.drive import Position
from driveagent.server.core.host import MISSED_POLLS, Host
from driveagent.support.clock import DAY, HOUR

# Two clocks that differ by no more seconds than this agree.
CLOCK_TOLERANCE = 300


class Sender(NamedTuple):
    """The host behind the batch that is being applied."""

    number: int
    name: str
    now: float
    poll_time: float | None
    epoch: int
    abilities: Abilities
    # How many seconds its clock is ahead.
    skew: float
    # Whether the batch names all of its drives, so that a drive that is not named has gone.
    names_all_drives: bool
    # Whether its drives are all other than last time, and whether two machines take turns under its id.
    is_other_machine: bool
    is_clashing: bool

    def position_of(self, event: Event) -> Position:
        """The event's place among this host's events."""
        return Position(event.time, event.seq, self.epoch)

    def is_later(self, event: Event, known: Position) -> bool:
        """Whether the event happened after this host's event at the known position."""
        time, seq, epoch = known
        if self.abilities.orders_by_seq:
            return epoch != self.epoch or event.seq > seq
        if time <= (self.now if self.poll_time is None else self.poll_time) + HOUR / 4:
            return (event.time, event.seq) > (time, seq) or (event.time == self.poll_time and event.seq > seq)
        # The known time lies in the host's future: this batch is old, or its clock was set back since.
        # A state that was also wiped has lost its seq, and only a clock that is right at last can tell.
        is_mended = self.poll_time is not None and abs(self.poll_time - self.now) < HOUR
        return event.seq > seq or (is_mended and time > self.now + DAY and event.time < self.now + HOUR)

    def on_server_clock(self, time: float | None) -> float | None:
        """A time of this host's clock, as the server's clock has it."""
        return None if time is None else max(0, time - self.skew)


def note_contact(host: Host, batch: Batch, now: float) -> tuple[Host, Sender]:
    """The host's record after this batch, and the host as the batch's sender."""
    machines, is_other, is_back = note_machine(host.machines, batch, now)
    clash = now if is_back else host.clash
    if clash is not None and now - clash > max(CLASH_LASTS, MISSED_POLLS * (batch.poll_interval or 0)):
        clash = None
    # A state that was put back from an image has its old instance, and may have lost its seq.
    is_rewound = batch.present is not None and batch.present.seq < (host.seq or 0)
    is_anew = batch.instance is not None and (batch.instance != host.instance or is_rewound)
    epoch = (host.epoch or 0) + is_anew
    skew = batch.sent - now if batch.sent is not None and abs(batch.sent - now) > CLOCK_TOLERANCE else 0
    has_last_poll = not batch.events or any(event.time == batch.poll_time for event in batch.events)
    has_polled = batch.poll_time not in (None, host.poll_time) and has_last_poll
    is_backlog = batch.abilities.states_present and not batch.present
    after = host._replace(
        name=batch.host,
        last_contact=now,
        problems=batch.problems,
        retired=False,
        in_outage=False,
        machines=machines,
        clash=clash,
        epoch=epoch,
        seq=batch.present.seq if batch.present else None if is_anew else host.seq,
        skew=skew,
        skewed=now if skew else host.skewed,
        skewed_by=skew or host.skewed_by,
        agent=batch.agent or host.agent,
        instance=batch.instance or host.instance,
        current_id=host.current_id if is_backlog else batch.host_id,
        poll_time=batch.poll_time if has_polled or host.poll_time is None else host.poll_time,
        poll_interval=batch.poll_interval or host.poll_interval,
        check_in_interval=batch.check_in_interval,
        known_orders=batch.known_orders,
        tags=host.tags if batch.tags is None else batch.tags,
        bundles=host.bundles if batch.bundles is None else batch.bundles,
    )
    return after, Sender(
        host.number,
        batch.host,
        now,
        batch.poll_time,
        epoch,
        batch.abilities,
        skew,
        names_all_drives=batch.present is not None or (has_polled and not is_backlog),
        is_other_machine=is_other,
        is_clashing=clash is not None,
    )
