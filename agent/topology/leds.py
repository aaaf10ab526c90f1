"""Keeps the LEDs in step with the swaps: on from `replace`, until a new drive is in the bay."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple

from driveagent.agent.state import store
from driveagent.agent.state.database import Database, Fact, Storage, get_fact, set_fact
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.json_records import by_key, reviver
from driveagent.collector.settings import SourceSettings
from driveagent.collector.sources.interface import Context
from driveagent.collector.topology.bays.leds import NoLedError, set_led
from driveagent.collector.topology.bays.location import Location
from driveagent.model.swap import PLANNED_FOR
from driveagent.support.errors import DriveagentError

# Where an LED was turned on for a swap, by drive id.
LIT_LEDS: Fact[Mapping[str, Location]] = Fact("leds", by_key(reviver(Location)), {})

Disks = Mapping[str, Sequence[str]]

log = logging.getLogger("driveagent")


class Switch(NamedTuple):
    """A change that is to be made to one bay's LED."""

    drive: str
    location: Location
    # The kernel's names of the drive, or of the new drive in its bay.
    disks: Sequence[str]
    is_on: bool
    # The name of a drive that was in service beside this one, and is in its bay now.
    neighbour: str | None = None


class Led(NamedTuple):
    """The result of a switch."""

    state: Literal["on", "off", "none", "failed"]
    sentence: str


def switch_for(drive: Drive, drives: Collection[Drive], disks: Disks, is_on: bool) -> Switch:
    """The switch for a drive's present bay, or for its last one. `disks` has the kernel's names by id."""
    location = drive.location or Location()
    occupants = (
        each
        for each in drives
        if disks.get(each.id) and each.location and each.location.is_same_bay(location)
    )
    if disks.get(drive.id) or not (occupant := next(occupants, None)):
        return Switch(drive.id, location, disks.get(drive.id, ()), is_on)
    is_new = occupant.replaces == drive.id or occupant.first_seen > (drive.last_read or drive.first_seen)
    return Switch(drive.id, location, disks[occupant.id], is_on, None if is_new else occupant.title)


def flip(context: Context, settings: SourceSettings, switch: Switch) -> Led:
    """Carry out a switch, and say how that went."""
    state: Literal["on", "off"] = "on" if switch.is_on else "off"
    if switch.neighbour and switch.is_on:
        return Led("none", f"There is no LED to turn on: {switch.neighbour} has moved into its bay.")
    try:
        name = set_led(
            context.root / "sys", context.tasks, settings, switch.location, switch.disks, switch.is_on
        )
    except NoLedError as error:
        return Led("none", f"There is no LED to turn {state}: {error}.")
    except DriveagentError as error:
        return Led("failed", f"The LED was not turned {state}: {error}.")
    return Led(state, f"Turned {state} {name}.")


def due_switches(database: Database, drives: Collection[Drive], disks: Disks, now: float) -> list[Switch]:
    """The switches that bring the LEDs in step with the swaps, those that turn one off first.

    Each is given out once, so an LED that an operator has turned off stays off.
    """
    by_id, lit = {drive.id: drive for drive in drives}, get_fact(database, LIT_LEDS)
    wanted = {drive.id: drive.location or Location() for drive in drives if _awaits_swap(drive, now)}
    kept = {key for key in lit.keys() & wanted.keys() if lit[key].bay == wanted[key].bay}
    set_fact(database, LIT_LEDS, wanted)
    switches = []
    for key, location in lit.items():
        if key not in kept and not any(location.is_same_bay(wanted[each]) for each in kept):
            drive = by_id[key]._replace(location=location) if key in by_id else None
            switches.append(
                switch_for(drive, drives, disks, False) if drive else Switch(key, location, (), False)
            )
    return [*switches, *(switch_for(by_id[key], drives, disks, True) for key in wanted if key not in kept)]


def update_leds(storage: Storage, context: Context, settings: SourceSettings, disks: Disks) -> dict[str, Led]:
    """Carry out the switches that are due, and log those that fail. Return how each went, by drive id."""
    due = storage.transact(lambda state: due_switches(state, store.load_drives(state), disks, context.now))
    leds = {}
    for switch in due:
        leds[switch.drive] = led = flip(context, settings, switch)
        if led.state == "failed":
            log.warning(
                "%s: %s Try `driveagentctl locate`.", switch.location.label or switch.drive, led.sentence
            )
    return leds


def leave_to_daemon(database: Database, drives: Collection[str]) -> None:
    """Have the daemon light these drives' bays, as it may set an LED that a member of its group may not."""
    lit = get_fact(database, LIT_LEDS)
    set_fact(database, LIT_LEDS, {key: each for key, each in lit.items() if key not in drives})


def _awaits_swap(drive: Drive, now: float) -> bool:
    """Whether a drive's bay should be lit: its swap is planned, and no new drive has come."""
    swap = drive.replacement
    if not (swap and swap.is_planned) or drive.replaced_by:
        return False
    return swap.finished is None or abs(now - swap.finished) < PLANNED_FOR
