"""Gives a host a token of its own for a join token."""

from __future__ import annotations

import re
from itertools import count
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from driveagent.server.access.tokens import revoke_where
from driveagent.server.core.host import Host
from driveagent.server.core.log_entry import Signature, Target
from driveagent.server.errors import Refusal
from driveagent.server.ingest.host_identity import add_alias, add_host, lock_host
from driveagent.server.storage.action_log import record
from driveagent.server.storage.database import take_turn
from driveagent.server.storage.host_rows import HOSTS
from driveagent.server.storage.tables import hosts, tokens

_VALID = tokens.c.revoked.is_(None)


class Application(NamedTuple):
    """A host's request to be enrolled."""

    host_id: str
    host: str
    # Of the token that the host has made for itself, and of the one that it has now.
    digest: str
    current_digest: str | None


def enrol(connection: Connection, application: Application, signature: Signature) -> bool:
    """Makes the host's own token valid. Returns False where the host keeps a valid token that it has."""
    take_turn(connection, "tokens")
    host_id, name, digest, current_digest = application
    namesakes = HOSTS.where(func.lower(hosts.c.name) == name.lower()).locked(hosts)
    by_id = lock_host(connection, host_id)
    known = [by_id.host] if by_id else namesakes.all(connection)
    enrolled = select(tokens.c.digest).where(_VALID, tokens.c.enrolled.in_([each.number for each in known]))
    if own := {digest, current_digest}.intersection(connection.scalars(enrolled)):
        return digest in own
    if connection.scalar(select(tokens.c.name).where(tokens.c.digest == digest)):
        raise Refusal(
            409, "this host's new token has been used before; delete the .enrolling file beside its token"
        )
    released = next((each for each in known if each.released is not None), None)
    if known and released is None:
        raise Refusal(
            409,
            f'the host "{known[0].name}" exists; if this is the same host, release it on its page or with '
            "`driveagent-server host release`, and else give this one another name",
        )
    host = released or add_host(connection, host_id, name, signature.time).host
    if host.id != host_id:
        add_alias(connection, host, host_id)
    connection.execute(hosts.update().where(hosts.c.number == host.number).values(released=None))
    token = {
        "digest": digest,
        "name": _token_name(connection, name),
        "role": "agent",
        "enrolled": host.number,
    }
    connection.execute(tokens.insert(), {**token, "created": signature.time})
    record(connection, "enroll", Target(name, host.number), signature)
    return True


def release(connection: Connection, host: Host, signature: Signature) -> list[str]:
    """Lets a join token enrol the host again, and returns the digests of the tokens that this revokes."""
    connection.execute(hosts.update().where(hosts.c.number == host.number).values(released=signature.time))
    return revoke_where(connection, tokens.c.enrolled == host.number, signature.time)


def _token_name(connection: Connection, host: str) -> str:
    """A name for the host's token that no valid token has."""
    base = "host-" + re.sub(r"[^\w.-]", "_", host)[:80]
    names = (base if number == 1 else f"{base}-{number}" for number in count(1))
    return next(
        name
        for name in names
        if not connection.scalar(select(tokens.c.name).where(_VALID, tokens.c.name == name))
    )
