"""Bearer tokens. Only their digests are stored; they are random, so a fast hash is enough."""

from __future__ import annotations

import re
import secrets
from hashlib import sha256
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Engine, Row, bindparam, func, select

from driveagent.server.errors import Refusal
from driveagent.server.storage.database import take_turn, writing
from driveagent.server.storage.tables import hosts, tokens
from driveagent.support.clock import timestamp
from driveagent.support.errors import InputError

# It lets a secret scanner recognise a leaked token.
PREFIX = "dra_"

# A token's last use is noted no more exactly than this, which spares most requests a write.
USE_PRECISION = 60
# Agents check in every few minutes.
AGENT_USE_PRECISION = 1800

_VALID = select(tokens).where(tokens.c.digest == bindparam("digest"), tokens.c.revoked.is_(None))


class Caller(NamedTuple):
    """Who has sent a request: a token's or a user's name, and what they may do."""

    name: str
    # An agent writes reports and fetches bundles, a reader reads, and an operator reads and acts.
    # A join token enrols hosts.
    role: str
    # The name of the host that it is bound to, or the number of the one that was enrolled with it.
    host: str | None = None
    enrolled: int | None = None


def digest_of(secret: str) -> str:
    """The SHA-256 of a secret, under which it is stored."""
    return sha256(secret.encode(errors="replace")).hexdigest()


def check_name(name: str) -> None:
    """Raises InputError unless the name is fit for a token or a login."""
    if not re.fullmatch(r"\w[\w.@+-]{0,99}", name):
        raise InputError(f'"{name[:100]}" cannot be a name; use up to 100 letters, digits and .@+-_')


def create_token(connection: Connection, caller: Caller, now: float, expires: float | None = None) -> str:
    """Stores a new token for the caller, and returns its secret."""
    check_name(caller.name)
    if caller.host is not None and caller.role != "agent":
        raise InputError("only an agent's token can be bound to a host; leave out --host")
    take_turn(connection, "tokens")
    if connection.scalar(
        select(tokens.c.name).where(tokens.c.name == caller.name, tokens.c.revoked.is_(None))
    ):
        raise InputError(f'a token named "{caller.name}" exists; revoke it, or choose another name')
    secret = PREFIX + secrets.token_urlsafe(32)
    holder = {
        "name": caller.name,
        "role": caller.role,
        "bound_host": caller.host,
        "enrolled": caller.enrolled,
    }
    connection.execute(
        tokens.insert(), {**holder, "digest": digest_of(secret), "created": now, "expires": expires}
    )
    return secret


def revoke_token(connection: Connection, name: str, now: float) -> list[str]:
    """Revokes the valid token of this name, and returns its digests."""
    check_name(name)
    if not (digests := revoke_where(connection, tokens.c.name == name, now)):
        raise InputError(f'no valid token is named "{name}"; see `driveagent-server token list`')
    return digests


def revoke_where(connection: Connection, condition: ColumnElement[bool], now: float) -> list[str]:
    """Revokes the valid tokens that meet the condition, and returns their digests."""
    update = tokens.update().where(condition, tokens.c.revoked.is_(None)).values(revoked=now)
    return list(connection.scalars(update.returning(tokens.c.digest)))


def list_tokens(connection: Connection) -> list[Row[Any]]:
    """All tokens without their digests, the oldest first."""
    columns = tokens.c["name", "role", "created", "revoked", "expires", "last_used"]
    query = select(*columns, func.coalesce(hosts.c.name, tokens.c.bound_host).label("host"))
    return list(
        connection.execute(
            query.outerjoin(hosts, hosts.c.number == tokens.c.enrolled).order_by(tokens.c.created)
        )
    )


def holder_of(engine: Engine, secret: str, now: float) -> Caller:
    """The caller who has this token, whose use it notes. It refuses an unknown or expired one with 401."""
    # It ends with a commit, as a rollback makes psycopg drop the connection's prepared statements.
    with engine.begin() as connection:
        row = connection.execute(_VALID, {"digest": digest_of(secret)}).first()
    if row is None:
        raise Refusal(401, "the token is unknown or revoked")
    if row.expires is not None and row.expires <= now:
        raise Refusal(401, f'the token "{row.name}" expired at {timestamp(row.expires)}; create a new one')
    if abs(now - (row.last_used or 0)) >= (AGENT_USE_PRECISION if row.role == "agent" else USE_PRECISION):
        with writing(engine) as connection:
            if engine.name == "postgresql":
                connection.exec_driver_sql("SET LOCAL synchronous_commit = off")
            connection.execute(tokens.update().where(tokens.c.digest == row.digest).values(last_used=now))
    return Caller(row.name, row.role, row.bound_host, row.enrolled)


def token_of_host(connection: Connection, host: int) -> Row[Any] | None:
    """The valid token that the host was enrolled with, if it has one."""
    return connection.execute(
        select(tokens).where(tokens.c.enrolled == host, tokens.c.revoked.is_(None))
    ).first()
