"""`driveagentctl arrays`: the arrays as a tree, with each member's level."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.documents import location_document
from driveagent.agent.state import store
from driveagent.agent.state.arrays import load_groups
from driveagent.agent.state.database import get_fact, reading_state
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.source_states import SOURCE_STATES, SourceState
from driveagent.collector.topology.arrays.group import FLAWS, Group, Member
from driveagent.collector.topology.arrays.membership import array_title, can_lose
from driveagent.model.wording import plural
from driveagent.support.clock import ago, local_time, timestamp
from driveagent.support.command_line import Result
from driveagent.support.json_fields import Document
from driveagent.support.terminal import table, wrap

_ERRORS = ("read", "write", "checksum")


def run(arguments: Namespace) -> Result:
    config = usable_config(arguments)
    with reading_state(config.state_dir) as state:
        groups, last_poll = load_groups(state), store.load_last_poll(state)
        drives = {drive.id: drive for drive in store.load_drives(state)}
        statuses = get_fact(state, SOURCE_STATES).get("arrays", SourceState()).statuses
    problems = [message for status, message in statuses if status != "ok"]
    by_array: dict[tuple[str, str], list[Group]] = {}
    for group in groups:
        by_array.setdefault(group.array, []).append(group)
    arrays = [_document(each, drives) for each in by_array.values()]
    polled = last_poll.time if last_poll else None
    lines = [f"{config.host_name}: polled {ago(polled, time.time())}" if polled else "no poll yet", *problems]
    document = {"arrays": arrays, "problems": problems, "last_poll": timestamp(polled)}
    return Result(
        document, _lines(lines, [(each, groups[0]) for each, groups in zip(arrays, by_array.values())])
    )


def _document(groups: Sequence[Group], drives: Mapping[str, Drive]) -> Document:
    """One array as JSON, from its groups."""
    states, first = [group.state for group in groups], groups[0]
    return {
        "type": first.type,
        "name": first.name,
        "progress": first.progress and first.progress._asdict(),
        "last_scrub": first.scrub and {"time": timestamp(first.scrub.time), "errors": first.scrub.errors},
        "data_errors": first.data_errors,
        "state": next((each for each in ("failed", "rebuilding", "degraded") if each in states), states[0]),
        "groups": [
            {
                "group": group.group,
                "role": group.role,
                "level": group.level,
                "redundancy": group.redundancy,
                "members": [
                    _member(member, drives.get(drive))
                    for member in group.members
                    for drive in member.drives or ("",)
                ],
            }
            for group in groups
        ],
    }


def _member(member: Member, drive: Drive | None) -> Document:
    return {
        "name": member.name,
        "member_state": member.state,
        "flaw": member.flaw,
        "errors": dict(zip(_ERRORS, member.errors)) or None,
        "id": drive and drive.id,
        "drive_name": drive and drive.name,
        "serial": drive and drive.identity.serial,
        "source": drive and drive.source,
        "location": drive and location_document(drive.location),
        "level": drive.verdict.level if drive and not drive.hidden else None,
        "is_being_replaced": bool(drive and drive.is_leaving),
    }


def _condition(group: Group) -> Iterator[str]:
    """The lines on what an array is busy with, on its last scrub, and on data that it has lost."""
    if progress := group.progress:
        yield f"{progress.action} under way" + (
            "" if progress.percent is None else f": {progress.percent:g}% done"
        )
    if scrub := group.scrub:
        found = plural(scrub.errors, "mismatched sector" if group.type == "md" else "error")
        yield f"last scrub: {local_time(scrub.time) if scrub.time else 'since it was assembled'}, {found}"
    if group.data_errors:
        yield f"{plural(group.data_errors, 'permanent data error')}; `zpool status -v` lists the files"


def _lines(heading: Sequence[str], arrays: Sequence[tuple[Document, Group]]) -> Iterator[str]:
    yield from (line for each in heading for line in wrap(each))
    if not arrays:
        yield "No array was found."
    for array, first in arrays:
        yield ""
        yield from wrap(f"{array_title(array['type'], array['name'])}: {array['state'] or 'state unknown'}")
        yield from (line for each in _condition(first) for line in wrap(f"  {each}"))
        rows = [row for group in array["groups"] for row in _rows(group)]
        members = iter(table(_without_empty_columns(rows)) if rows else ())
        yield from _tree(array["groups"], members)


def _without_empty_columns(rows: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
    """A table without the columns that no row fills. The last one stays, as it is the one that wraps."""
    *columns, last = zip(*rows)
    return list(zip(*filter(any, columns), last))


def _tree(groups: Sequence[Document], lines: Iterator[str]) -> Iterator[str]:
    """The members' lines with each group's heading put in. They are one table, so the columns line up."""
    starts, count = {}, 0
    for group in groups:
        starts[count] = group
        count += len(group["members"])
    number = 0
    for line in lines:
        if line.lstrip().startswith(("├", "└")):
            yield from wrap(f"  {_heading(starts[number])}") if number in starts else ()
            number += 1
        yield line


def _heading(group: Document) -> str:
    name = group["group"] or group["level"] or "members"
    if group["role"] in ("spare", "cache"):
        return str(name)
    role = f" ({group['role']})" if group["role"] not in ("data", name.removesuffix("s")) else ""
    left = "redundancy unknown" if group["redundancy"] is None else can_lose(group["redundancy"])
    return f"{name}{role}: {left}"


def _rows(group: Document) -> Iterator[tuple[str, ...]]:
    for member in group["members"]:
        remarks = [f"{count:,} {kind} errors" for kind, count in (member["errors"] or {}).items() if count]
        remarks += [FLAWS[member["flaw"]]] if member["flaw"] else []
        remarks += ["being replaced"] * member["is_being_replaced"]
        yield (
            f"  {'└' if member is group['members'][-1] else '├'} {member['source'] or member['name']}",
            member["drive_name"] or "",
            (member["location"] or {}).get("label") or "",
            member["serial"] or "",
            member["member_state"] or "",
            member["level"] or "-",
            ", ".join(remarks),
        )
