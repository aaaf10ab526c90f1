"""Fills a drive's names into an extractor's command, and checks that a shell will take them as text."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping, Sequence

PLACEHOLDER = r"\{(device|serial|model)\}"
_SHELL = r"(.*/)?((r?ba|da|a|z|m?k|t?c|fi)?sh|su|runuser|flock)"
_SCRIPT_OPTION = r"-[a-zA-Z]*c[a-zA-Z]*|-S|--command"
_PLAIN = r"(?a)[\w .:+/-]"
_SUBSTITUTION = r"\$\(([^()]*)\)|`([^`]*)`"


def filled(command: Sequence[str], values: Mapping[str, str]) -> list[str]:
    """The command with `{device}`, `{serial}` and `{model}` replaced in its arguments."""
    return [command[0], *(re.sub(PLACEHOLDER, lambda name: values[name[1]], each) for each in command[1:])]


def changes_script(configured: Sequence[str], command: Sequence[str]) -> bool:
    """Whether the names that were filled in add words or syntax to the script of a `sh -c`."""
    if (at := _script_position(configured)) is None:
        return False
    return _shape(command[at:]) != _shape([re.sub(PLACEHOLDER, "x", each) for each in configured[at:]])


def _script_position(command: Sequence[str]) -> int | None:
    """The position of the word that a shell will read as its script, if the command has one."""
    has_shell = awaits_script = False
    for at, (before, word) in enumerate(zip(("", *command), command)):
        if awaits_script and not word.startswith("-") and not re.fullmatch(r"-\w*o", before):
            if has_shell or re.search(r"\s", word):
                return at
            awaits_script = False
        has_shell |= bool(re.fullmatch(_SHELL, word))
        awaits_script |= bool(re.fullmatch(_SCRIPT_OPTION, word))
    return None


def _shape(words: Sequence[str]) -> tuple[str, int]:
    """A script's special characters, and its number of words once `$1` and the like are replaced."""
    script, *arguments = words
    is_read_twice = bool(re.search(r"\beval\b|sh -\w*c", script))

    def argument(name: re.Match[str]) -> str:
        text = " ".join(arguments[1:] if name[1] in "@*" else arguments[int(name[1]) :][:1])
        return text if is_read_twice else re.sub("[^ ]", "x", text)

    text = re.sub(r"\$\{?([0-9@*])\}?", argument, script)
    special = re.sub(_PLAIN, "", text)
    # Quotes protect nothing from a second reading, nor from a command within them.
    parts = [re.sub(_SUBSTITUTION, "x", text), *map("".join, re.findall(_SUBSTITUTION, text))]
    try:
        return special, len(text.split()) if is_read_twice else sum(len(shlex.split(each)) for each in parts)
    except ValueError:
        return special, len(text.split())
