"""Secrets live in files of their own, which are read at each use, so that rotating one needs no reload."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from driveagent.agent.delivery import DeliveryError
from driveagent.support.errors import InputError
from driveagent.support.ownership import open_guarded
from driveagent.support.terminal import printable
from driveagent.support.text_files import MIB, read_text

LONGEST_QUOTE = 200


def read_secrets(file: Path) -> list[str]:
    """Read each line of a file that is neither empty nor a comment."""
    lines = [line.strip() for line in _read(file).split("\n")]
    if secrets := [line for line in lines if line and not line.startswith("#")]:
        return secrets
    raise DeliveryError(f"{file}: the file is empty; put the secret in it")


def read_secret(file: Path) -> str:
    """Read a token or a URL from a file that holds one."""
    secret, *others = read_secrets(file)
    if others or not all("!" <= character <= "~" for character in secret):
        raise DeliveryError(f"{file}: must hold one line of ASCII without spaces")
    return secret


def read_password(file: Path) -> str:
    """Read a password from a file. Unlike a token, it may hold spaces or start with #."""
    password = _read(file).strip("\n")
    if not (password and password.isascii() and password.isprintable()):
        raise DeliveryError(f"{file}: must hold the password, as one line of ASCII")
    return password


def quotable(words: str, secrets: Iterable[str]) -> str:
    """Turn a receiver's words into one short, printable line, without any of these secrets."""
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        words = words.replace(secret, "(hidden)")
    return printable(" ".join(words.split())[:LONGEST_QUOTE])


def _read(file: Path) -> str:
    try:
        return read_text(file, MIB // 16, open_guarded)
    except InputError as error:
        raise DeliveryError(str(error)) from None
