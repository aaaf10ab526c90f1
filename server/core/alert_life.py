"""An alert's life as one table: what people know of it, what can happen, and when they get a message."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from driveagent.server.core.alert import Alert


class State(Enum):
    """What people know of an alert."""

    # There is no open alert.
    CLOSED = auto()
    # They know all that there is.
    TOLD = auto()
    # It opened during a mute, so they know nothing of it.
    UNTOLD = auto()
    # They know of it, but not that it got worse during a mute.
    OUTDATED = auto()


class Trigger(Enum):
    """What can happen to an alert."""

    # It opens, escalates or returns: plainly, during a mute, or under an acknowledgement that still counts.
    NEWS = auto()
    MUTED_NEWS = auto()
    ACKNOWLEDGED_NEWS = auto()
    MUTE_ENDS = auto()
    RESOLVES = auto()
    # Its host stops stating it, although the drive still shows its findings, or other alerts take it over.
    VANISHES = auto()


class Transition(NamedTuple):
    """An alert's next state, and whether people get a message."""

    state: State
    tells: bool = False


# A pair that is not listed changes nothing.
LIFE = {
    (State.CLOSED, Trigger.NEWS): Transition(State.TOLD, tells=True),
    (State.CLOSED, Trigger.MUTED_NEWS): Transition(State.UNTOLD),
    (State.CLOSED, Trigger.ACKNOWLEDGED_NEWS): Transition(State.TOLD),
    (State.TOLD, Trigger.NEWS): Transition(State.TOLD, tells=True),
    (State.TOLD, Trigger.MUTED_NEWS): Transition(State.OUTDATED),
    (State.TOLD, Trigger.RESOLVES): Transition(State.CLOSED, tells=True),
    (State.TOLD, Trigger.VANISHES): Transition(State.CLOSED),
    (State.UNTOLD, Trigger.NEWS): Transition(State.TOLD, tells=True),
    (State.UNTOLD, Trigger.MUTE_ENDS): Transition(State.TOLD, tells=True),
    (State.UNTOLD, Trigger.RESOLVES): Transition(State.CLOSED),
    (State.UNTOLD, Trigger.VANISHES): Transition(State.CLOSED),
    (State.OUTDATED, Trigger.NEWS): Transition(State.TOLD, tells=True),
    (State.OUTDATED, Trigger.MUTE_ENDS): Transition(State.TOLD, tells=True),
    (State.OUTDATED, Trigger.RESOLVES): Transition(State.CLOSED, tells=True),
    (State.OUTDATED, Trigger.VANISHES): Transition(State.CLOSED),
}


def state_of(alert: Alert | None) -> State:
    """The state of a drive's or a subject's leading alert, which is None where none is open."""
    if alert is None:
        return State.CLOSED
    if not alert.untold:
        return State.TOLD
    return State.UNTOLD if alert.told is None else State.OUTDATED


def advance(alert: Alert, state: State, trigger: Trigger, now: float) -> tuple[Alert, bool]:
    """The alert in the state that the trigger leads to, and whether people get a message."""
    following, tells = LIFE.get((state, trigger), Transition(state))
    if following is State.CLOSED:
        return alert, tells
    untold = following in (State.UNTOLD, State.OUTDATED)
    return alert._replace(untold=untold, told=now if tells else alert.told), tells
