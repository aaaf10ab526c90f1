"""A list of revoked tokens outside the database, so that restoring a backup brings none of them back."""

from __future__ import annotations

import logging
import os
from collections.abc import Collection

from sqlalchemy import Engine

from driveagent.server.access.tokens import revoke_where
from driveagent.server.config import Config, state_folder
from driveagent.server.storage.database import chunks, writing
from driveagent.server.storage.tables import tokens

FILE_NAME = "revoked-tokens"

log = logging.getLogger("driveagent")


def remember(config: Config, digests: Collection[str]) -> None:
    """Appends the digests of revoked tokens to the list in the state folder."""
    file = state_folder(config) / FILE_NAME
    try:
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with file.open("a") as opened:
            opened.writelines(f"{digest}\n" for digest in digests)
            opened.flush()
            os.fsync(opened.fileno())
    except OSError as error:
        log.warning("%s: %s; after a restore, revoke this token again", file, error.strerror)


def remembered(config: Config) -> list[str]:
    """The digests on the list in the state folder."""
    file = state_folder(config) / FILE_NAME
    try:
        return [word for word in file.read_text(errors="replace").split() if word.isalnum()]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        log.warning(
            "%s: %s; tokens that were revoked since the last backup may be valid", file, error.strerror
        )
        return []


def revoke_again(config: Config, engine: Engine, now: float) -> None:
    """Revokes every listed token that the database has as valid, as it may after a restore by other means."""
    if not (digests := remembered(config)):
        return
    with writing(engine) as connection:
        revoked = sum(
            len(revoke_where(connection, tokens.c.digest.in_(some), now)) for some in chunks(digests)
        )
    if revoked:
        log.warning("revoked %d tokens again, which a restore of the database had brought back", revoked)
