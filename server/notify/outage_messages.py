"""Words the one message on hosts that have fallen silent together, or have returned."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from urllib.parse import urlencode

from sqlalchemy import Connection, func, select

from driveagent.model.news import News
from driveagent.model.wording import plural
from driveagent.server.core.outages import Tag, shared_tag
from driveagent.server.fleet.host_queries import HOST_BRIEFS, HostBrief
from driveagent.server.notify.messages import Message
from driveagent.server.notify.receivers import Target
from driveagent.server.storage.alert_rows import IS_OPEN
from driveagent.server.storage.tables import alerts, host_tags, hosts
from driveagent.support.clock import utc_time

MOST_NAMES = 10


def outage_message(
    connection: Connection,
    kind: News,
    outage: str,
    about: Sequence[HostBrief],
    target: Target,
    public_url: str | None,
) -> Message:
    """The message on those hosts of an outage that this news is about, for one recipient."""
    fleet = _count_tags(connection)
    tag = shared_tag([each.tags for each in about], fleet)
    tagged = [each for each in about if tag and tag in each.tags.items()]
    label = "=".join(tag or ())
    count, lines = plural(len(about), "host"), [f"Hosts: {_names(about)}."]
    subject = f"{count} with {label}" if len(tagged) == len(about) else count
    share = f", {len(tagged):,} of them with {label}" if 0 < len(tagged) < len(about) else ""
    if kind == "resolved":
        title = f"Resolved: {subject} report again{share}"
        still_open = select(alerts.c.host).where(alerts.c.outage == outage, IS_OPEN)
        absent = HOST_BRIEFS.where(hosts.c.number.in_(still_open)).all(connection)
        if absent := [each for each in absent if target.wants("warning", each.tags)]:
            lines.insert(0, f"Still silent: {_names(absent)}.")
    else:
        title = f"{'Reminder. ' * (kind == 'reminder')}{subject} are silent{share}"
        latest = select(func.max(hosts.c.last_contact)).where(
            hosts.c.number.in_([each.number for each in about])
        )
        lines[:0] = [
            f"None has reported since {utc_time(connection.execute(latest).scalar_one())}, "
            "so their drives are not being watched.",
            "They stopped together. Check what they share: the power, the network, or a change of config.",
        ]
        if tag:
            lines.append(f"Of {plural(fleet.get(tag, 0), 'host')} with {label}, this covers {len(tagged):,}.")
    if public_url:
        query = f"?{urlencode({'tag': label})}" if len(tagged) == len(about) else ""
        lines.append(f"{public_url}/hosts{query}")
    return Message(title, "\n".join(lines))


def _count_tags(connection: Connection) -> Mapping[Tag, int]:
    """The number of hosts in service that have each tag."""
    tag = (host_tags.c.name, host_tags.c.value)
    query = select(*tag, func.count()).join(hosts, hosts.c.number == host_tags.c.host).where(~hosts.c.retired)
    return {(name, value): count for name, value, count in connection.execute(query.group_by(*tag))}


def _names(named: Sequence[HostBrief]) -> str:
    """The first few of the hosts' names, and how many more there are."""
    names = sorted(each.name for each in named)
    more = f" and {len(names) - MOST_NAMES:,} more" if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + more
