"""The server's orders that wait for the daemon, and the host's answers to orders of every kind."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from driveagent.agent.state.database import Database, Fact, get_fact, set_fact
from driveagent.agent.state.json_records import by_key, reviver
from driveagent.model.swap import Outcome

# A mute and the cancelling of a swap need only the state, so the sender obeys them itself.
KNOWN_ORDERS = ("mute", "replace", "locate", "self_test", "poll")
UNKNOWN_DRIVE = "the host does not know this drive"


class Order(NamedTuple):
    """An operator's request, from the dashboard or the API, that needs a look at the host."""

    action: Literal["replace", "locate", "self_test", "poll"]
    drive: str | None = None
    # By this host's clock.
    expires: float | None = None
    # For `replace`.
    outcome: Outcome | None = None
    note: str | None = None
    checked: bool = False
    force: bool = False
    # For `locate`.
    on: bool = True
    # For `self_test`, which must not start twice.
    length: Literal["short", "long"] = "short"
    is_begun: bool = False


class Answer(NamedTuple):
    """What became of an order. The wire format describes the fields."""

    refusal: str | None = None
    failed: bool = False
    message: str | None = None
    lit: bool = False


def _answer(stored: Any) -> Answer:
    """Decode an answer. 0.2.0 stored only the refusal."""
    return reviver(Answer)(stored) if isinstance(stored, dict) else Answer(stored)


# Both by the id of an order.
WAITING_ORDERS: Fact[Mapping[str, Order]] = Fact("waiting_orders", by_key(reviver(Order)), {})
ORDER_ANSWERS: Fact[Mapping[str, Answer]] = Fact(
    "orders", lambda stored: {key: _answer(each) for key, each in stored.items()}, {}
)


def save_answers(state: Database, answers: Mapping[str, Answer]) -> None:
    """Store the answers to some orders, which then no longer wait."""
    waiting = get_fact(state, WAITING_ORDERS)
    set_fact(state, WAITING_ORDERS, {key: order for key, order in waiting.items() if key not in answers})
    set_fact(state, ORDER_ANSWERS, {**get_fact(state, ORDER_ANSWERS), **answers})
