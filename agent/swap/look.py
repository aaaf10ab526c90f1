"""Starts a swap from a fresh look at the host, as the last poll may be an hour old."""

from __future__ import annotations

from collections.abc import Sequence

from driveagent.agent.alerts import actions
from driveagent.agent.config.defaults import Config
from driveagent.agent.state import store
from driveagent.agent.state.arrays import load_contents, load_groups, save_storage
from driveagent.agent.state.database import Database, get_fact
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.source_states import SOURCE_STATES
from driveagent.agent.topology.placement import Survey, place
from driveagent.agent.topology.survey import Known, kernel_disks, survey_bays, survey_host
from driveagent.collector.sources.interface import Context
from driveagent.collector.topology.block_stack import BlockStack
from driveagent.model.swap import Outcome
from driveagent.support.errors import InputError


def load_known(state: Database) -> Known:
    """What a survey starts from. It lacks the memory of storcli's slots, so that those are read again."""
    memory = {name: each.memory for name, each in get_fact(state, SOURCE_STATES).items() if name != "bays"}
    return Known(store.load_drives(state), load_groups(state), load_contents(state), memory)


def look_at_bays(context: Context, config: Config, known: Known) -> Survey:
    """A survey of where each drive is now, without the arrays."""
    stack = BlockStack(context.root)
    disks = kernel_disks(stack, known.drives)
    bays = survey_bays(context, config, stack, known, disks)[0] if config.sources.bays else {}
    return Survey(disks=disks, locations=bays)


def look_at_arrays(context: Context, config: Config, known: Known, ids: Sequence[str] = ()) -> Survey:
    """A survey of the arrays and of what is on each drive, without the bays."""
    without_bays = config._replace(sources=config.sources._replace(bays=False))
    return survey_host(context, without_bays, known, ids)[0]


def look_before_pull(
    context: Context, config: Config, known: Known, bays: Survey, ids: Sequence[str]
) -> Survey:
    """A whole survey from one of the bays, for the drives with these ids."""
    return look_at_arrays(context, config, known, ids)._replace(locations=bays.locations)


def located(drives: Sequence[Drive], survey: Survey) -> list[Drive]:
    """The drives with the bays and the paths that they have now."""

    def moved(drive: Drive) -> Drive:
        paths = [f"/dev/{name}" for name in survey.disks.get(drive.id, ()) if name.startswith("sd")]
        if paths and not set(paths).intersection((drive.source, *drive.other_sources)):
            drive = drive._replace(source=paths[0], other_sources=tuple(paths[1:]))
        return drive._replace(location=survey.locations.get(drive.id, drive.location))

    return list(map(moved, drives))


def placed(state: Database, config: Config, survey: Survey, now: float) -> list[Drive]:
    """The stored drives, as a whole survey has just found them."""
    return place(located(store.load_drives(state), survey), survey, config.drives, now)


def refusal(drive: Drive, *, checked: bool, force: bool) -> str | None:
    """Why a drive's swap may not start, if it may not. Raises InputError for one that has left the list."""
    if drive.hidden:
        raise InputError(f"{drive.title} is off the list already; `driveagentctl alerts --all` says why")
    if (pull := drive.pull).allows(checked=checked, force=force):
        return None
    return f"{pull.heading} {drive.title}: {'; '.join(pull.reasons)}"


def start_swaps(
    state: Database,
    config: Config,
    survey: Survey,
    ids: Sequence[str],
    now: float,
    outcome: Outcome | None,
    note: str | None,
) -> list[Drive]:
    """Store the survey that approved these drives' swaps, and start them."""
    save_storage(state, survey.groups, survey.contents)
    drives = placed(state, config, survey, now)
    by_id = {drive.id: drive for drive in drives}
    started = actions.with_swaps_started(state, [by_id[key] for key in ids], now, outcome, note)
    saved = {each.id: each for each in actions.save_and_tell(state, config, [*drives, *started], now)}
    return [saved[key] for key in ids]
