"""Carries out the server's orders that a sender has stored for the daemon, and stores the answers."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from functools import partial

from driveagent.agent.config.defaults import Config
from driveagent.agent.config.policy import Policy
from driveagent.agent.extra_poll import poll_drives
from driveagent.agent.poll import Host
from driveagent.agent.state import store
from driveagent.agent.state.database import Database, get_fact, set_fact
from driveagent.agent.state.facts import POLLER_MEMORY
from driveagent.agent.state.orders import UNKNOWN_DRIVE, WAITING_ORDERS, Answer, Order, save_answers
from driveagent.agent.swap.look import load_known, located, look_at_bays
from driveagent.agent.swap.orders import answer_swap_orders
from driveagent.agent.topology.leds import flip, switch_for

log = logging.getLogger("driveagent")


def carry_out_orders(host: Host, config: Config, policy: Policy) -> bool:
    """Carry out the waiting orders, and store each answer. Return whether there were any."""
    orders = host.storage.transact(lambda state: get_fact(state, WAITING_ORDERS))
    for answers in _answers(host, config, policy, orders):
        host.storage.transact(partial(save_answers, answers=answers))
        for key, answer in answers.items():
            log.info("order %s (%s): %s", key, orders[key].action, answer.refusal or answer.message or "done")
    return bool(orders)


def _answers(
    host: Host, config: Config, policy: Policy, orders: Mapping[str, Order]
) -> Iterator[Mapping[str, Answer]]:
    """Yield the answers by id, each as soon as it is known. Swaps share one look, and so do polls."""
    swaps, polls = {}, []
    for key, order in orders.items():
        if order.expires is not None and host.clock.now() > order.expires:
            yield {key: Answer("the order expired before the host could carry it out")}
        elif order.action == "locate":
            yield {key: _locate(host, config, order)}
        elif order.action == "self_test":
            yield {key: _self_test(host, config, key, order)}
        elif order.action == "replace":
            swaps[key] = order
        else:
            polls.append(key)
    if swaps:
        yield answer_swap_orders(host.storage, host.context(config), config, swaps)
    if polls:
        everything = {drive.id for drive in host.storage.transact(store.visible_drives)}
        report = poll_drives(host, config, policy, everything)
        done = Answer(message=f"Polled: {report.tally}.")
        yield dict.fromkeys(polls, Answer(report.error, failed=True) if report.error else done)


def _locate(host: Host, config: Config, order: Order) -> Answer:
    """Switch the LED of the bay that a drive is in now, or was last in."""
    context, known = host.context(config), host.storage.transact(load_known)
    bays = look_at_bays(context, config, known)
    drives = located(known.drives, bays)
    if not (drive := next((each for each in drives if each.id == order.drive), None)):
        return Answer(UNKNOWN_DRIVE)
    led = flip(context, config.sources, switch_for(drive, drives, bays.disks, order.on))
    if led.state in ("on", "off"):
        return Answer(message=led.sentence)
    return Answer(led.sentence, failed=led.state == "failed")


def _self_test(host: Host, config: Config, key: str, order: Order) -> Answer:
    """Start a self-test. A second start would abort the first, so one that was cut short is not repeated."""
    from driveagent.agent.self_tests import start_test  # most hosts never start one

    if order.is_begun:
        return Answer("the daemon was stopped meanwhile; see the drive's self-test log", failed=True)
    known, memory = host.storage.transact(lambda state: (load_known(state), get_fact(state, POLLER_MEMORY)))
    drive = next((each for each in known.drives if each.id == order.drive), None)
    if drive is None or drive.hidden:
        return Answer(UNKNOWN_DRIVE)
    host.storage.transact(partial(_mark_begun, key=key, order=order))
    start = start_test(host.context(config), config, known, memory, drive, order.length)
    if start.outcome != "started":
        return Answer(start.message, failed=start.outcome == "failed")
    duration = f"; {start.message}" if start.message else ""
    return Answer(message=f"Started a {order.length} self-test{duration}.")


def _mark_begun(state: Database, key: str, order: Order) -> None:
    set_fact(state, WAITING_ORDERS, {**get_fact(state, WAITING_ORDERS), key: order._replace(is_begun=True)})
