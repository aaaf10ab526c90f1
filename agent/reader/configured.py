"""Checks the requests that only root's config can permit: unusual devices and types, and extractors.

Links and files are looked at anew for each request, as a disk's name in /dev changes when it is swapped.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from driveagent.collector.reading import Device
from driveagent.collector.settings import DeviceRule
from driveagent.collector.smartctl.devices import is_permitted
from driveagent.collector.sources.extractor_commands import PLACEHOLDER, changes_script
from driveagent.collector.topology.sysfs import host_sysfs
from driveagent.support.process import search_path
from driveagent.support.trust import changeable_part

if TYPE_CHECKING:
    from driveagent.agent.reader.permits import Permits

# A name may land in a shell's command or in a path, so it must be plain, and pass for no option.
_PLAIN_NAME = r"(?a)(?!.*(\.\.| [-/.]))(\w[\w .+/-]*)?"


def fits_devices(path: str, kind: str | None, permits: Permits) -> bool:
    """Whether the device at this path may be addressed with this type."""
    rules = [DeviceRule(*rule) for rule in permits["devices"]]
    return is_permitted(Device(path, kind), rules, host_sysfs())


def fits_extractor(configured: Sequence[str], command: Sequence[str], permits: Permits) -> bool:
    """Whether a command is the configured one with plain names filled in, and names only root's files."""

    def fits(pattern: str, word: str) -> bool:
        parts = re.split(PLACEHOLDER, pattern)
        match = re.fullmatch("(.{0,100}?)".join(map(re.escape, parts[::2])), word)
        return match is not None and all(
            fits_devices(value, None, permits) if name == "device" else re.fullmatch(_PLAIN_NAME, value)
            for name, value in zip(parts[1::2], match.groups())
        )

    return (
        len(configured) == len(command)
        and all(map(fits, configured[1:], command[1:]))
        and not changes_script(configured, command)
        and not changeable_part(command, permits["user"], search_path())
    )
