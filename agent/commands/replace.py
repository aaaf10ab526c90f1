"""`driveagentctl replace`: says whether a drive can be pulled and how, and expects it to go."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from driveagent.agent.alerts import actions
from driveagent.agent.alerts.messages import identify
from driveagent.agent.alerts.pull_safety import Effect, PullJudge, pull_of
from driveagent.agent.commands.live_host import config_for_programs, context_now
from driveagent.agent.config.defaults import Config
from driveagent.agent.documents import drive_document
from driveagent.agent.state import store
from driveagent.agent.state.database import changing_state, reading_state
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.lookup import find_drives
from driveagent.agent.swap.array_steps import cluster_questions
from driveagent.agent.swap.instructions import Instructions
from driveagent.agent.swap.look import (
    load_known,
    located,
    look_at_bays,
    look_before_pull,
    placed,
    refusal,
    start_swaps,
)
from driveagent.agent.swap.steps import NEW_DRIVE, Steps
from driveagent.agent.topology.leds import Led, due_switches, flip, leave_to_daemon, switch_for
from driveagent.agent.topology.placement import Survey
from driveagent.agent.views.placement import whereabouts
from driveagent.collector.sources.interface import Context
from driveagent.collector.topology.block_stack import BlockStack
from driveagent.collector.topology.contents import Contents
from driveagent.model.swap import Pull
from driveagent.model.wording import capacity
from driveagent.support.clock import local_time
from driveagent.support.command_line import Result
from driveagent.support.errors import InputError
from driveagent.support.json_fields import Document
from driveagent.support.terminal import Verbatim, printable, wrap

REFUSED = 1
_WAYS_ON = {"unknown": "check that yourself, and add --checked", "unsafe": "--force overrides this"}


class Plan(NamedTuple):
    """All that the command tells of one drive."""

    drive: Drive
    effects: Sequence[Effect]
    contents: Contents
    # The commands that ask Ceph.
    questions: Sequence[str]
    # Those of the swap. Where that is refused, those that copy the drive to a new one in another bay.
    steps: Steps
    # None where the swap is refused.
    led: Led | None = None

    @property
    def pull(self) -> Pull:
        return pull_of(self.effects)

    @property
    def size_bytes(self) -> int | None:
        return self.contents.size_bytes or self.drive.identity.capacity_bytes


def run(arguments: Namespace) -> Result:
    config = config_for_programs(arguments)
    context = context_now(config)
    if arguments.cancel:
        return _cancel(arguments, config, context)
    with reading_state(config.state_dir) as state:
        known = load_known(state)
    bays = look_at_bays(context, config, known)
    ids = [each.id for each in find_drives(located(known.drives, bays), arguments.drives)]
    survey = look_before_pull(context, config, known, bays, ids)
    with changing_state(config.state_dir) as state:
        drives = placed(state, config, survey, context.now)
        judge = PullJudge(drives, survey.groups, survey.contents, together=ids)
        chosen = find_drives(judge.with_answers(drives), ids)
        refusals = [refusal(each, checked=arguments.checked, force=arguments.force) for each in chosen]
        plans = _plans(context, survey, judge, chosen, is_refused=any(refusals))
        if any(refusals):
            errors = [f"{why}; {_WAYS_ON[each.pull.verdict]}" for each, why in zip(chosen, refusals) if why]
            return _result(plans, REFUSED, [("replace", each) for each in errors])
        started = start_swaps(state, config, survey, ids, context.now, arguments.outcome, arguments.note)
        switches = due_switches(state, store.load_drives(state), survey.disks, context.now)
    for switch in switches:
        if not (switch.is_on and switch.drive in ids):
            flip(context, config.sources, switch)
    plans = [
        plan._replace(
            drive=drive, led=flip(context, config.sources, switch_for(drive, drives, survey.disks, True))
        )
        for plan, drive in zip(plans, started)
    ]
    if unlit := [plan.drive.id for plan in plans if plan.led and plan.led.state == "failed"]:
        with changing_state(config.state_dir) as state:
            leave_to_daemon(state, unlit)
    return _result(plans)


def _plans(
    context: Context, survey: Survey, judge: PullJudge, chosen: Sequence[Drive], is_refused: bool
) -> list[Plan]:
    instructions, plans = Instructions(BlockStack(context.root), survey, judge), []
    for drive in chosen:
        effects, questions = judge.effects(drive), cluster_questions(judge.groups_of(drive))
        can_copy = any(effect.can_copy_first for effect in effects)
        steps = (
            instructions.steps(drive, is_beside=is_refused)
            if can_copy or questions or not is_refused
            else Steps()
        )
        plans.append(Plan(drive, effects, survey.contents.get(drive.id, Contents()), questions, steps))
    return plans


def _cancel(arguments: Namespace, config: Config, context: Context) -> Result:
    if arguments.outcome or arguments.note or arguments.force or arguments.checked:
        raise InputError("--cancel goes with none of --as, --note, --checked and --force; leave them out")
    with reading_state(config.state_dir) as state:
        known = load_known(state)
    disks = look_at_bays(context, config, known).disks
    with changing_state(config.state_dir) as state:
        chosen = find_drives(store.load_drives(state), arguments.drives)
        drives = [actions.cancel_replacement(state, config, each, context.now) for each in chosen]
        switches = due_switches(state, store.load_drives(state), disks, context.now)
    leds = [flip(context, config.sources, switch) for switch in switches]
    said = [f"Cancelled the replacement of {drive.title}." for drive in drives]
    said += [led.sentence for led in leds if led.state != "none"]
    return Result(
        {"drives": list(map(drive_document, drives))}, [line for each in said for line in wrap(each)]
    )


def _result(plans: Sequence[Plan], exit_code: int = 0, errors: Sequence[tuple[str, str]] = ()) -> Result:
    return Result({"drives": list(map(_document, plans))}, _lines(plans), exit_code, tuple(errors))


def _document(plan: Plan) -> Document:
    steps, is_started = plan.steps, plan.led is not None
    return {
        **drive_document(plan.drive),
        "effects": [effect.text for effect in plan.effects],
        "objections": list(plan.pull.reasons),
        "commands": {
            "ask": list(plan.questions),
            "before": list(steps.before),
            "after": list(steps.after) if is_started else [],
            "beside": [] if is_started else list(steps.after),
            "untried": list(steps.untried),
        },
        "advice": [*_remedies(plan), *steps.notes],
        "new_drive": {"size_bytes": plan.size_bytes, "sector_bytes": plan.contents.sector_bytes},
        "led": plan.led and plan.led._asdict(),
    }


def _remedies(plan: Plan) -> list[str]:
    """What would make a refused drive safe to pull."""
    return [] if plan.led else list(dict.fromkeys(each.remedy for each in plan.effects if each.remedy))


def _lines(plans: Sequence[Plan]) -> Iterator[str]:
    for number, plan in enumerate(plans):
        yield from [""] * bool(number)
        for line in _plan_lines(plan):
            yield from (
                [line] if isinstance(line, Verbatim) else wrap(line, hanging="  " * line.startswith("- "))
            )


def _plan_lines(plan: Plan) -> Iterator[str]:
    drive, steps = plan.drive, plan.steps
    yield f"{'Replacing' if plan.led else 'Not replacing'} {identify(drive)}"
    yield from whereabouts(drive)
    yield from _verdict_lines(plan)
    yield from _remedies(plan)
    yield from _block("Ask the cluster first:", plan.questions)
    if plan.led:
        yield plan.led.sentence
    if (plan.led or steps.after) and plan.size_bytes:
        sectors = f", with logical sectors of {each} bytes" if (each := plan.contents.sector_bytes) else ""
        size = f"{plan.size_bytes:,} bytes ({capacity(plan.size_bytes)})"
        yield f"The new drive needs at least {size}{sectors}."
    yield from ("", *steps.notes) if steps.notes else ()
    if plan.led:
        yield from _block("Take it out, as root:", steps.before)
        yield ""
        yield (
            "Then pull it, and put the new drive in its place."
            if steps.before
            else "Swap it for the new drive."
        )
        yield from _block("Bring the new drive in, as root:", steps.after)
    else:
        yield from _block(
            "To keep the data safe, put a new drive in a free bay and copy to it first:", steps.after
        )
    yield from _block("Then these, which are from Proxmox's manual and untried by us:", steps.untried)
    yield from [""] * bool(plan.led or steps.after)
    if any(NEW_DRIVE in command for command in steps.after):
        yield f"For {NEW_DRIVE}, put the new drive's name in that folder."
    if plan.led and drive.replacement:
        yield f"Nobody is notified when the drive is removed, until {local_time(drive.replacement.expires)}."
    elif steps.after:
        yield "When the copy has finished, run `driveagentctl replace` for the old drive again."


def _verdict_lines(plan: Plan) -> Iterator[str]:
    """The verdict, and a line for each of the drive's uses."""
    if plan.contents.is_gone:
        yield "It is gone already, so it has nothing left to lose."
    else:
        yield f"It is {plan.pull.heading}" + (":" if plan.effects else ": nothing is on it.")
    yield from (f"- {effect.text}" for effect in plan.effects)


def _block(heading: str, commands: Sequence[str]) -> Iterator[str]:
    """Commands under their heading, or nothing where there are none."""
    if commands:
        yield from ("", heading)
        yield from (Verbatim(f"    {printable(command)}") for command in commands)
