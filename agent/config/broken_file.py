"""Finds the state's folder in config files that do not load, as the last good settings are kept there."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path

from driveagent.agent.config.files import config_files
from driveagent.support.errors import ConfigError, InputError
from driveagent.support.text_files import read_text
from driveagent.support.yaml_settings import MAX_BYTES

# A key and its value, wherever they stand, as the YAML may not parse.
_PAIR = r"""(?<![\w-])([\w-]{6,12})(?=["']?(?:\s*[:=]\s*|[ \t]+)(?:"(.*?)"|'(.*?)'|([^\n,}#]+)))"""


def named_state_dirs(given: str | None) -> list[Path]:
    """The folders that the config and its drop-ins seem to name for the state. The last file comes first."""
    folders: list[Path] = []
    with contextlib.suppress(ConfigError):
        for file in reversed(config_files(given)):
            with contextlib.suppress(InputError):
                folders += _named_in(file)
    return folders


def _named_in(file: Path) -> Iterator[Path]:
    """Search one file for the state's folder, also under a misspelt key."""
    text = re.sub(r"(?m)(^|\s)#.*", "", read_text(file, MAX_BYTES))
    for key, *values in re.findall(_PAIR, text):
        value = "".join(values).strip("\"' \t")
        if value and value.isprintable() and get_close_matches(key.lower(), ["state_dir"], cutoff=0.75):
            yield file.absolute().parent / value
