"""Applies the server's reply: the histories that it gives back, and what operators have done there."""

from __future__ import annotations

from collections.abc import Sequence

from driveagent.agent.alerts import actions
from driveagent.agent.config.defaults import Config
from driveagent.agent.delivery.fleet.server_reply import ServerReply, Window, signature_of
from driveagent.agent.state import reading_history, store
from driveagent.agent.state.database import Database, get_fact, set_fact
from driveagent.agent.state.mutes import WHOLE_HOST, load_mutes, save_mutes
from driveagent.agent.state.orders import ORDER_ANSWERS, UNKNOWN_DRIVE, WAITING_ORDERS, Answer, Order
from driveagent.agent.state.windows import lacking_windows, save_lacking_windows
from driveagent.model.history import WINDOW_DAYS
from driveagent.model.swap import OUTCOMES
from driveagent.model.vote import renew
from driveagent.support.clock import DAY
from driveagent.support.errors import InputError
from driveagent.support.json_fields import Document

LONGEST_MUTE = 366 * DAY


def apply_reply(state: Database, config: Config, answer: ServerReply, now: float) -> bool:
    """Store what a reply says, and obey its orders. Return whether there are new answers to send."""
    if answer.cut_offs is not None:
        fleet = (store.FleetCutOff(*cut[:3], made=now - cut.age_seconds) for cut in answer.cut_offs)
        store.save_fleet_cut_offs(state, fleet)
    _restore_windows(state, answer.windows, now)
    _follow_acknowledgements(state, config, answer, now)
    for drive in store.visible_drives(state) if answer.forgotten else ():
        # A drive that is still attached stays listed, whatever the server thinks.
        if drive.absent_scans and drive.id in answer.forgotten:
            outcome, signature = answer.forgotten[drive.id]
            if outcome in (*OUTCOMES, "moved"):
                label = next((each for each in OUTCOMES if each == outcome), None)
                actions.forget(state, config, drive, now, label, signature.signed_note)
    if answer.orders is None:
        return False
    done, before = get_fact(state, ORDER_ANSWERS), get_fact(state, WAITING_ORDERS)
    answers, waiting = {}, {}
    for order in answer.orders:
        if (key := order["id"]) in done:
            answers[key] = done[key]
        elif for_daemon := before.get(key) or _order_for_daemon(order, now):
            waiting[key] = for_daemon
        else:
            answers[key] = Answer(_obey(state, config, order, now))
    set_fact(state, ORDER_ANSWERS, answers)
    set_fact(state, WAITING_ORDERS, waiting)
    return bool(answers.keys() - done.keys())


def _restore_windows(state: Database, windows: Sequence[Window] | None, now: float) -> None:
    """Store the histories that the server has sent for drives that are new to this host."""
    if not (lacking := lacking_windows(state)):
        return
    given = {window.drive: window for window in windows or () if window.drive in lacking}
    for drive in store.visible_drives(state) if given else ():
        if window := given.get(drive.id):
            past = sorted(
                ((min(time, now), each) for time, each in window.readings()), key=lambda each: each[0]
            )
            reading_history.restore(state, drive.id, past[-WINDOW_DAYS - 2 :])
            store.save_drives(state, [drive._replace(hold=renew(drive.hold, str(window.level), now))])
    # A receiver that keeps no windows will never send one.
    save_lacking_windows(state, () if windows is None else lacking - given.keys())


def _follow_acknowledgements(state: Database, config: Config, answer: ServerReply, now: float) -> None:
    """Acknowledge alerts, or take that back, as operators have done on the server."""
    for alert in store.open_alerts(state).values() if answer.acknowledged or answer.unacknowledged else ():
        accepted, signature = alert.acknowledgement, answer.acknowledged.get(alert.id)
        if signature and (not accepted or (accepted.by, accepted.note) != signature):
            actions.acknowledge(state, config, alert, now, signature.note, by=signature.by)
        elif alert.id in answer.acknowledged and not accepted:
            actions.acknowledge(state, config, alert, now, "acknowledged on the server")
        elif alert.id in answer.unacknowledged and alert.id not in answer.acknowledged and accepted:
            actions.unacknowledge(state, config, alert, now)


def _order_for_daemon(order: Document, now: float) -> Order | None:
    """Decode an order that needs a look at the host. None for any other, and for one that is garbled."""
    action, drive, seconds = order.get("action"), order.get("drive"), order.get("expires_in_seconds")
    expires = now + seconds if isinstance(seconds, (int, float)) and abs(seconds) <= LONGEST_MUTE else None
    if action == "poll":
        return Order("poll", None, expires)
    if action == "locate" and isinstance(order.get("on"), bool):
        return Order("locate", str(drive), expires, on=order["on"])
    if action == "self_test" and order.get("length") in ("short", "long"):
        return Order("self_test", str(drive), expires, length=order["length"])
    if action == "replace" and order.get("cancel") is not True:
        outcome = order["outcome"] if order.get("outcome") in OUTCOMES else None
        checked, force = order.get("checked") is True, order.get("force") is True
        return Order("replace", str(drive), expires, outcome, signature_of(order).signed_note, checked, force)
    return None


def _obey(state: Database, config: Config, order: Document, now: float) -> str | None:
    """Carry out a mute or the cancelling of a swap. Return why not, where that cannot be done."""
    action, seconds = order.get("action"), order.get("seconds")
    drive = next((each for each in store.load_drives(state) if each.id == order.get("drive")), None)
    if drive is None and (order.get("drive") is not None or action != "mute"):
        return UNKNOWN_DRIVE
    if action == "mute" and isinstance(seconds, (int, float)) and 0 <= seconds <= LONGEST_MUTE:
        save_mutes(state, {**load_mutes(state, now), drive.id if drive else WHOLE_HOST: now + seconds})
    elif not (drive and action == "replace"):
        return "the agent does not understand this order; upgrade it"
    elif drive.replacement:
        try:
            actions.cancel_replacement(state, config, drive, now)
        except InputError as error:
            return str(error)
    return None
