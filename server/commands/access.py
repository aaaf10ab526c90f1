"""The commands on tokens, logins and the enrolment of hosts."""

from __future__ import annotations

import getpass
import os
import pwd
import secrets
import sys
from argparse import Namespace
from contextlib import suppress

from sqlalchemy import or_

from driveagent.server.access import enrolment, revocations, tokens, users
from driveagent.server.commands.listing import listing
from driveagent.server.core.log_entry import Signature, Target
from driveagent.server.service import Service
from driveagent.server.storage.action_log import record
from driveagent.server.storage.database import MAX_PASSWORD_BYTES, writing
from driveagent.server.storage.host_rows import HOSTS
from driveagent.server.storage.tables import hosts
from driveagent.server.storage.values import text
from driveagent.support.clock import DAY, timestamp
from driveagent.support.command_line import Result
from driveagent.support.errors import InputError
from driveagent.support.terminal import wrap
from driveagent.support.text_files import read_text
from driveagent.support.yaml_settings import parse_time_span

JOIN_TOKEN_LIFETIME = DAY


def create_token(service: Service, arguments: Namespace) -> Result:
    """`token create`: makes a token, and prints its secret."""
    if text(arguments.host, 255) != arguments.host:
        raise InputError("--host must be a host's name, as its agent sends it")
    caller = tokens.Caller(arguments.name, arguments.role, arguments.host)
    lifetime = JOIN_TOKEN_LIFETIME if caller.role == "join" else None
    seconds = lifetime if arguments.expires is None else parse_time_span("--expires", arguments.expires)
    expires = seconds and service.now() + seconds
    with writing(service.engine) as connection:
        secret = tokens.create_token(connection, caller, service.now(), expires)
        record(
            connection,
            "create_token",
            Target(caller.name),
            _signature(service),
            f"{caller.name}, {caller.role}",
        )
    document = {"name": caller.name, "role": caller.role, "host": caller.host, "expires": timestamp(expires)}
    # Alone on standard output, so that it can be sent straight into a file.
    return Result({**document, "token": secret}, [secret])


def list_tokens(service: Service, _arguments: Namespace) -> Result:
    """`token list`: prints the tokens, without their secrets."""
    with service.engine.connect() as connection:
        columns = ("name", "role", "host", "created", "last_used", "expires", "revoked")
        return listing("tokens", tokens.list_tokens(connection), columns)


def revoke_token(service: Service, arguments: Namespace) -> Result:
    """`token revoke`: refuses a token from now on, also after a restore."""
    with writing(service.engine) as connection:
        digests = tokens.revoke_token(connection, arguments.name, service.now())
        record(connection, "revoke_token", Target(arguments.name), _signature(service), arguments.name)
    revocations.remember(service.config, digests)
    return Result({"revoked": arguments.name}, [f"Revoked {arguments.name}."])


def add_user(service: Service, arguments: Namespace) -> Result:
    """`user add`: adds a login or changes its password, which is made up unless a file gives it."""
    made_up = None if arguments.password_file else secrets.token_urlsafe(15)
    password = made_up or _read_password(arguments.password_file)
    with writing(service.engine) as connection:
        users.set_password(connection, arguments.name, password, service.now(), arguments.role)
        role = users.role_of(connection, arguments.name)
        record(
            connection, "add_user", Target(arguments.name), _signature(service), f"{arguments.name}, {role}"
        )
    line = f"{arguments.name} can now log in{', to read only,' * (role == 'reader')}"
    line = f"{line} with the password {made_up}" if made_up else f"{line.rstrip(',')}."
    return Result({"name": arguments.name, "password": made_up, "role": role}, [line])


def list_users(service: Service, _arguments: Namespace) -> Result:
    """`user list`: prints the logins."""
    with service.engine.connect() as connection:
        return listing("users", users.list_users(connection), ("name", "role", "created"))


def remove_user(service: Service, arguments: Namespace) -> Result:
    """`user remove`: removes a login, and ends its sessions."""
    with writing(service.engine) as connection:
        users.remove_user(connection, arguments.name)
        record(connection, "remove_user", Target(arguments.name), _signature(service), arguments.name)
    return Result({"removed": arguments.name}, [f"Removed {arguments.name}."])


def release_hosts(service: Service, arguments: Namespace) -> Result:
    """`host release`: revokes each host's token, and lets a join token enrol it again."""
    digests, released = [], []
    with writing(service.engine) as connection:
        for name in arguments.hosts:
            named = or_(hosts.c.name == text(name, 255), hosts.c.id == text(name, 255))
            found = HOSTS.where(named).all(connection)
            found = [each for each in found if not each.retired] or found
            if not found:
                raise InputError(f'no host has the name or id "{name}"; the page Hosts lists them')
            if len(found) > 1:
                ids = ", ".join(each.id for each in found)
                raise InputError(f'"{name}" fits {len(found)} hosts; name one by its id: {ids}')
            digests += enrolment.release(connection, found[0], _signature(service))
            record(connection, "release", Target(found[0].name, found[0].number), _signature(service))
            released.append(found[0].name)
    revocations.remember(service.config, digests)
    return Result(
        {"released": released},
        wrap(
            f"Released {', '.join(released)}. A join token can enrol {'them' if released[1:] else 'it'} once."
        ),
    )


def _signature(service: Service) -> Signature:
    """The user who runs this command, as the author of an action."""
    name = str(os.getuid())
    with suppress(KeyError):
        name = pwd.getpwuid(os.getuid()).pw_name
    return Signature(f"{text(os.environ.get('SUDO_USER')) or name} (command line)", None, service.now())


def _read_password(file: str) -> str:
    """The password in a file, or for `-` from the terminal or the input."""
    if file == "-" and sys.stdin.isatty():
        return getpass.getpass()
    if "\n" in (password := read_text(file, MAX_PASSWORD_BYTES).strip()):
        raise InputError(f"{file}: has several lines; it must hold the password alone")
    return password
