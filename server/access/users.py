"""Operators' logins, their sessions, and the brake on guessing passwords."""

from __future__ import annotations

import hashlib
import hmac
import secrets
import unicodedata
from typing import Any

from sqlalchemy import Connection, Engine, Row, case, or_, select

from driveagent.server.access.tokens import Caller, check_name, digest_of
from driveagent.server.errors import Refusal
from driveagent.server.storage.database import insert, take_turn, writing
from driveagent.server.storage.tables import login_attempts, sessions, users
from driveagent.support.clock import DAY, HOUR
from driveagent.support.errors import InputError

SHORTEST_PASSWORD = 10
SESSION_LIFETIME = 7 * DAY
THROTTLE_WINDOW = HOUR / 4
# Failed logins within the window. The limit for a name is higher, so that one stranger locks nobody out.
MOST_FAILURES_OF_ADDRESS = 10
MOST_FAILURES_OF_NAME = 50
# scrypt's n, r and p: 16 MiB, and about a fifth of a second.
_COST = (1 << 14, 8, 5)
_ROLE = case((users.c.is_reader, "reader"), else_="operator").label("role")


def set_password(
    connection: Connection, name: str, password: str, now: float, role: str | None = None
) -> None:
    """Adds a login, or changes its password and ends its sessions. Without `role`, it keeps its role."""
    check_name(name)
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"the password is too short; use at least {SHORTEST_PASSWORD} characters")
    hashed = _hash(password, secrets.token_hex(16), *_COST)
    values = {"password_hash": hashed, **({"is_reader": role == "reader"} if role else {})}
    statement = insert(connection.dialect.name, users).values(name=name, created=now, **values)
    connection.execute(statement.on_conflict_do_update(index_elements=["name"], set_=values))
    connection.execute(sessions.delete().where(sessions.c.login == name))


def remove_user(connection: Connection, name: str) -> None:
    """Removes a login, and ends its sessions."""
    check_name(name)
    if not connection.execute(users.delete().where(users.c.name == name)).rowcount:
        raise InputError(f'no user is named "{name}"; see `driveagent-server user list`')
    connection.execute(sessions.delete().where(sessions.c.login == name))


def list_users(connection: Connection) -> list[Row[Any]]:
    """Each login's name, role and time of creation."""
    return list(connection.execute(select(users.c.name, _ROLE, users.c.created).order_by(users.c.name)))


def role_of(connection: Connection, name: str) -> str | None:
    """The role of the login with this name, or None where there is none."""
    role: str | None = connection.scalar(select(_ROLE).where(users.c.name == name))
    return role


def log_in(engine: Engine, name: str, password: str, address: str, now: float) -> str:
    """Checks the password, starts a session, and returns the session's secret."""
    with writing(engine) as connection:
        # It counts as failed from the start, so that guesses made in parallel are counted too.
        _note_attempt(connection, name, address, now)
        stored = connection.scalar(select(users.c.password_hash).where(users.c.name == name))
    # An unknown name takes as long as a wrong password.
    _, *cost, salt, _ = (stored or ":".join(map(str, ("scrypt", *_COST, "", "")))).split(":")
    if not hmac.compare_digest(_hash(password, salt, *map(int, cost)), stored or ""):
        raise Refusal(401, "The name or the password is wrong.")
    secret = secrets.token_urlsafe(32)
    with writing(engine) as connection:
        mine = (login_attempts.c.name == name) & (login_attempts.c.address == address)
        connection.execute(login_attempts.delete().where(mine))
        connection.execute(sessions.delete().where(sessions.c.expires < now))
        session = {"digest": digest_of(secret), "login": name, "expires": now + SESSION_LIFETIME}
        connection.execute(sessions.insert(), session)
    return secret


def log_out(connection: Connection, secret: str) -> None:
    """Ends the session with this secret."""
    connection.execute(sessions.delete().where(sessions.c.digest == digest_of(secret)))


def user_of(connection: Connection, secret: str, now: float) -> Caller | None:
    """The user of the session with this secret, unless it has ended."""
    valid = (sessions.c.digest == digest_of(secret)) & (sessions.c.expires > now)
    name = connection.scalar(select(sessions.c.login).where(valid))
    return Caller(name, role) if name and (role := role_of(connection, name)) else None


def _note_attempt(connection: Connection, name: str, address: str, now: float) -> None:
    """Records an attempt to log in, and refuses it with 429 after too many failures."""
    take_turn(connection, "login")
    connection.execute(
        login_attempts.delete().where(
            ~login_attempts.c.time.between(now - THROTTLE_WINDOW, now + THROTTLE_WINDOW)
        )
    )
    related = or_(login_attempts.c.name == name, login_attempts.c.address == address)
    failures = connection.execute(select(login_attempts).where(related)).all()
    if (
        sum(row.address == address for row in failures) >= MOST_FAILURES_OF_ADDRESS
        or sum(row.name == name for row in failures) >= MOST_FAILURES_OF_NAME
    ):
        raise Refusal(429, f"Too many failed logins. Try again in {THROTTLE_WINDOW / 60:.0f} minutes.")
    connection.execute(login_attempts.insert(), {"name": name, "address": address, "time": now})


def _hash(password: str, salt: str, n: int, r: int, p: int) -> str:
    """The password's scrypt hash with its salt and cost, as it is stored."""
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    key = hashlib.scrypt(typed, salt=salt.encode(), n=n, r=r, p=p, dklen=32)
    return f"scrypt:{n}:{r}:{p}:{salt}:{key.hex()}"
