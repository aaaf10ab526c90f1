"""Decides the swaps that the server has ordered, after a fresh look at the host."""

from __future__ import annotations

from collections.abc import Mapping

from driveagent.agent.alerts.pull_safety import PullJudge
from driveagent.agent.config.defaults import Config
from driveagent.agent.state.database import Database, Storage
from driveagent.agent.state.orders import UNKNOWN_DRIVE, Answer, Order
from driveagent.agent.swap.look import (
    load_known,
    look_at_bays,
    look_before_pull,
    placed,
    refusal,
    start_swaps,
)
from driveagent.agent.topology.leds import leave_to_daemon, update_leds
from driveagent.agent.topology.placement import Survey
from driveagent.collector.sources.interface import Context
from driveagent.support.errors import InputError


def answer_swap_orders(
    storage: Storage, context: Context, config: Config, orders: Mapping[str, Order]
) -> dict[str, Answer]:
    """Start or refuse each swap, and light the bays. The orders and the answers are by the order's id."""
    known = storage.transact(load_known)
    ids = [order.drive for order in orders.values() if order.drive]
    survey = look_before_pull(context, config, known, look_at_bays(context, config, known), ids)
    refusals = storage.transact(lambda state: _decide(state, config, survey, orders, context.now))
    leds = update_leds(storage, context, config.sources, survey.disks)
    answers = {}
    for key, order in orders.items():
        led = None if refusals[key] else leds.get(order.drive or "")
        answers[key] = Answer(message=led.sentence, lit=led.state == "on") if led else Answer(refusals[key])
    return answers


def _decide(
    state: Database, config: Config, survey: Survey, orders: Mapping[str, Order], now: float
) -> dict[str, str | None]:
    """Decide the orders one by one, so that each counts the swaps before it. Return the refusal of each."""
    refusals = {}
    for key, order in orders.items():
        refusals[key] = _refusal(state, config, survey, order, now)
        started = [order.drive] if order.drive and not refusals[key] else []
        # A refusal stores the survey too, so that the server hears of what it was refused for.
        start_swaps(state, config, survey, started, now, order.outcome, order.note)
        leave_to_daemon(state, started)
    return refusals


def _refusal(state: Database, config: Config, survey: Survey, order: Order, now: float) -> str | None:
    """Why an order cannot be carried out, if it cannot."""
    drives = placed(state, config, survey, now)
    ordered = [drive for drive in drives if drive.id == order.drive]
    if not ordered:
        return UNKNOWN_DRIVE
    [drive] = PullJudge(drives, survey.groups, survey.contents).with_answers(ordered)
    try:
        return refusal(drive, checked=order.checked, force=order.force)
    except InputError as error:
        return str(error)
