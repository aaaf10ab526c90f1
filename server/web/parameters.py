"""The query parameters that the API and the dashboard share."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Annotated

from fastapi import Depends, Query, Request
from fastapi.dependencies.models import Dependant

from driveagent.model.verdict import LEVELS
from driveagent.server.errors import Refusal
from driveagent.server.fleet import alert_queries, host_queries
from driveagent.server.fleet.drive_queries import ALARMING, SORTS, DriveFilter
from driveagent.server.ingest.wire_records import MAX_NAME
from driveagent.server.storage.values import text
from driveagent.server.web.access import TheService

Offset = Annotated[int, Query(ge=0, le=10**12)]


def typed(words: str) -> str:
    """A parameter's text, trimmed and made safe for a query."""
    return text(words.strip(), MAX_NAME) or ""


def query_of(request: Request) -> list[tuple[str, str]]:
    """The request's parameters, with each `tag.NAME=VALUE` of a form as `tag=NAME=VALUE`."""
    return [
        ("tag", value and f"{key.removeprefix('tag.')}={value}") if key.startswith("tag.") else (key, value)
        for key, value in request.query_params.multi_items()
    ]


def ignored_in(request: Request) -> list[str]:
    """The names of the request's parameters that its route does not know."""
    known = set(_parameters_of(request.scope["route"].dependant))
    return list(dict.fromkeys(key for key, _ in query_of(request) if key not in known))


def _parameters_of(function: Dependant) -> Iterator[str]:
    """The names of the query parameters that a route's function or its dependencies take."""
    yield from (each.alias for each in function.query_params)
    for each in function.dependencies:
        yield from _parameters_of(each)


def tag_of(words: str) -> tuple[str, str]:
    """Reads NAME=VALUE as a tag's name and value."""
    name, *value = re.split("[=:]", typed(words), maxsplit=1)
    if not value:
        raise Refusal(422, "tag must be a name and a value, such as site=fra")
    return name.strip(), value[0].strip()


def _among(name: str, value: str, allowed: Collection[str]) -> str:
    """A parameter's value, which must be empty or one of those allowed."""
    if (chosen := value.strip().lower()) and chosen not in allowed:
        raise Refusal(422, f"{name} must be among {', '.join(allowed)}")
    return chosen


async def _tags(
    request: Request,
    _tag: Annotated[
        list[str] | None,
        Query(alias="tag", description="NAME=VALUE. Repeat it for hosts that have them all."),
    ] = None,
) -> host_queries.Tags:
    """Reads the `tag` parameters as pairs of a name and a value."""
    given = [value for key, value in query_of(request) if key == "tag" and value.strip()]
    return tuple(dict.fromkeys(map(tag_of, given[:8])))


async def _levels(
    level: Annotated[str, Query(description="One level, or several with commas between them.")] = "",
) -> tuple[str, ...]:
    """Reads the `level` parameter."""
    return tuple(filter(None, (_among("level", each, LEVELS) for each in level.split(","))))


Tags = Annotated[host_queries.Tags, Depends(_tags)]
_Levels = Annotated[tuple[str, ...], Depends(_levels)]
_Host = Annotated[str, Query(description="A host's name or id.")]


async def _drive_filter(
    tags: Tags,
    levels: _Levels,
    q: Annotated[
        str,
        Query(description="Words to find in the name, serial number, model, path, bay, array, host or tags."),
    ] = "",
    host: _Host = "",
    model: str = "",
    kind: str = "",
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


async def _alert_filter(
    service: TheService,
    tags: Tags,
    levels: _Levels,
    q: Annotated[str, Query(description="Words to find in the title, reasons, drive, host or tags.")] = "",
    host: _Host = "",
    on: Annotated[str, Query(description=f"One of {', '.join(alert_queries.SUBJECTS)}.")] = "",
    state: Annotated[str, Query(description=f"One of {', '.join(alert_queries.STATES)}.")] = "",
    resolved_too: bool = False,
) -> alert_queries.AlertFilter:
    """Reads and checks the parameters that filter a list of alerts."""
    on, state = _among("on", on, alert_queries.SUBJECTS), _among("state", state, alert_queries.STATES)
    return alert_queries.AlertFilter(
        typed(q), typed(host), tags, levels, on, state, resolved_too, service.now()
    )


async def _host_filter(
    tags: Tags,
    q: Annotated[str, Query(description="A part of the name or of a tag, or the id.")] = "",
    state: Annotated[str, Query(description=f"One of {', '.join(host_queries.STATES)}.")] = "",
    agent: Annotated[str, Query(description="The agent's version, such as 0.3.0.")] = "",
) -> host_queries.HostFilter:
    """Reads and checks the parameters that filter a list of hosts."""
    return host_queries.HostFilter(typed(q), tags, _among("state", state, host_queries.STATES), typed(agent))


Wanted = Annotated[DriveFilter, Depends(_drive_filter)]
WantedAlerts = Annotated[alert_queries.AlertFilter, Depends(_alert_filter)]
WantedHosts = Annotated[host_queries.HostFilter, Depends(_host_filter)]


def to_replace(wanted: DriveFilter) -> DriveFilter:
    """The filter, narrowed to the drives in service that need replacing."""
    levels = [level for level in wanted.levels if level in ALARMING]
    return wanted._replace(levels=levels or ALARMING, removed=False, culprit="drive")
