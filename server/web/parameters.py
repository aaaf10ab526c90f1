"""The query parameters that the API and the dashboard share."""

from __future__ import annotations

import re
from typing import Annotated

from fastapi import Depends, Query

from driveagent.model.verdict import LEVELS
from driveagent.server.errors import Refusal
from driveagent.server.fleet import host_queries
from driveagent.server.fleet.drive_queries import ALARMING, SORTS, DriveFilter
from driveagent.server.ingest.wire_records import MAX_NAME
from driveagent.server.storage.values import text

Offset = Annotated[int, Query(ge=0, le=10**12)]


def typed(words: str) -> str:
    """A parameter's text, trimmed and made safe for a query."""
    return text(words.strip(), MAX_NAME) or ""


async def _tags(
    tag: Annotated[
        list[str] | None, Query(description="NAME=VALUE. Repeat it for hosts that have them all.")
    ] = None,
) -> host_queries.Tags:
    """Reads the `tag` parameters as pairs of a name and a value."""
    pairs = [re.split("[=:]", typed(each), maxsplit=1) for each in (tag or [])[:8] if each.strip()]
    if any(len(pair) != 2 for pair in pairs):
        raise Refusal(422, "tag must be a name and a value, such as site=fra")
    return tuple(dict.fromkeys((name.strip(), value.strip()) for name, value in pairs))


Tags = Annotated[host_queries.Tags, Depends(_tags)]


async def _drive_filter(
    tags: Tags,
    q: Annotated[
        str,
        Query(description="Words to find in the name, serial number, model, path, bay, array, host or tags."),
    ] = "",
    host: Annotated[str, Query(description="A host's name or id.")] = "",
    model: str = "",
    kind: str = "",
    level: Annotated[str, Query(description="One level, or several with commas between them.")] = "",
    removed: Annotated[
        bool | None,
        Query(
            description="true for the drives that have left the fleet. Without it, only a search finds them."
        ),
    ] = None,
    culprit: Annotated[
        str, Query(description="`drive`, `other`, or one of the others, such as `heat`.")
    ] = "",
    replacing: Annotated[bool, Query(description="Only the drives whose replacement is under way.")] = False,
    sort: Annotated[
        str, Query(description=f"{', '.join(SORTS)}; with a minus sign for the greatest first.")
    ] = "",
) -> DriveFilter:
    """Reads and checks the parameters that filter and sort a list of drives."""
    levels = tuple(filter(None, level.lower().replace(" ", "").split(",")))
    if not set(levels) <= set(LEVELS):
        raise Refusal(422, f"level must be among {', '.join(LEVELS)}")
    if sort and sort.removeprefix("-") not in SORTS:
        raise Refusal(422, f"sort must be among {', '.join(SORTS)}, with a minus sign for the greatest first")
    if removed is None and not typed(q):
        removed = False
    return DriveFilter(
        typed(q),
        typed(host),
        typed(model),
        typed(kind),
        levels,
        removed,
        tags,
        typed(culprit),
        replacing,
        sort,
    )


Wanted = Annotated[DriveFilter, Depends(_drive_filter)]


def to_replace(wanted: DriveFilter) -> DriveFilter:
    """The filter, narrowed to the drives in service that need replacing."""
    levels = [level for level in wanted.levels if level in ALARMING]
    return wanted._replace(levels=levels or ALARMING, removed=False, culprit="drive")
