"""Takes the reader's permits from the config, but none from a file that the service's user can change."""

from __future__ import annotations

import glob
import os
import shlex
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from driveagent.agent.config.defaults import Config
from driveagent.agent.config.load import load_config
from driveagent.agent.config.trusted import refuse_changeable_config
from driveagent.agent.reader.permits import load_permits, save_permits
from driveagent.collector.settings import DeviceRule
from driveagent.collector.smartctl.devices import labelled_device
from driveagent.collector.topology.bays.storcli import storcli_names
from driveagent.support.errors import DriveagentError
from driveagent.support.process import search_path
from driveagent.support.trust import changeable_part, changeable_step

if TYPE_CHECKING:
    from driveagent.agent.reader.permits import Permits


def read_config(file: str, user: int) -> list[str]:
    """Load root's config, save its permits in `file`, and return what is wrong with it.

    If the config has a mistake, the last permits stay. Where there are none, the defaults hold, so that the
    drives are still read.
    """
    complaints: list[str] = []
    given = config_argument(sys.argv[1:])
    try:
        refuse_changeable_config(given, user)
        permits = _permits(load_config(given), user, complaints)
    except DriveagentError as error:
        if (earlier := load_permits(file)) and not earlier["are_defaults"]:
            return [f"keeps its earlier programs: {error}"]
        complaints.append(f"runs only the default programs: {error}")
        permits = _permits(Config(), user, complaints)
        permits["are_defaults"] = True
    save_permits(file, permits)
    return complaints


def config_argument(words: Sequence[str]) -> str | None:
    """Find the value of `--config` in the daemon's command line, which the generator may have passed on."""
    found = None
    for word, following in zip(words, (*words[1:], None)):
        if word == "--config":
            found = following
        elif word.startswith("--config="):
            found = word.partition("=")[2]
        elif "driveagentd " in word:  # A shell's script starts the daemon.
            found = config_argument(shlex.split(os.path.expandvars(word)))
    return found


def _permits(config: Config, user: int, complaints: list[str]) -> Permits:
    """List the programs and devices that the config permits. Add to `complaints` each that is unsafe."""
    sources = config.sources
    extractors = {
        f"extractor {number}": list(rule.command)
        for number, rule in enumerate(config.bit_errors.drives)
        if rule.command
    }
    names = {
        "smartctl": [config.smartctl.path],
        "nvme": [sources.nvme_path],
        "zpool": [sources.zpool_path],
        "dmsetup": [sources.dmsetup_path],
        "storcli": storcli_names(sources.storcli_path),
        "ledctl": [sources.ledctl_path],
        **{role: [command[0]] for role, command in extractors.items()},
    }
    programs: dict[str, list[str]] = {role: [] for role in names}
    for role, each in names.items():
        for place in (place for name in each for place in _places(name)):
            command = [place, *extractors.get(role, [])[1:]]
            if not (step := changeable_step(place, user) or changeable_part(command, user, search_path())):
                programs[role].append(place)
            elif os.path.lexists(place):
                complaints.append(
                    f"will not run {place}: the service's user can change {step}; give it to root"
                )
    rules = [rule for rule in config.devices if rule.exclude or _is_roots(rule, user, complaints)]
    return {
        "programs": programs,
        "extractors": extractors,
        "devices": [(rule.path, rule.type, rule.exclude) for rule in rules],
        "user": user,
        "are_defaults": False,
    }


def _is_roots(rule: DeviceRule, user: int, complaints: list[str]) -> bool:
    """Whether root alone decides which disk an entry of `devices:` leads to. If not, add a complaint."""
    pattern = labelled_device(rule.path).path
    for path in (pattern, *glob.glob(pattern)):  # noqa: PTH207
        if step := changeable_step(path, user):
            complaints.append(f"ignores {rule.path}: the service's user can change {step}; give it to root")
            return False
    return True


def _places(program: str) -> list[str]:
    """List the paths at which a program is, or may be installed later."""
    return [program] if "/" in program else [f"{each}/{program}" for each in search_path() if each[0] == "/"]
