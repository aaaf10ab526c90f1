"""All that the reader does on request. Any other words are refused.

This starts at every poll, so it does without `re` and `typing`, which would double that cost.
"""

from __future__ import annotations

import os
import stat

from driveagent.collector.smartctl.usual_devices import (
    DIGITS,
    LOWER,
    consists_of,
    is_numbered,
    is_usual_path,
    is_usual_type,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from driveagent.agent.reader.permits import Permits

# The arguments that each program may get. Brackets hold what is optional, `|` parts the choices, a word in
# capitals is checked by _CHECKS, and `...` repeats it.
PROGRAMS = {
    "smartctl": (
        "--scan [--json] [-d nvme]",
        "[--json=o] -x [-r scsiioctl] [-n standby|standby,3] [-d TYPE] DRIVE",
        "[--json=o] -i -H -A [-l error] [-l selftest] [-l devstat] [-r scsiioctl] [-n standby|standby,3] "
        "[-d TYPE] DRIVE",
        "--json -l farm -n standby,3 [-d TYPE] DRIVE",
        "[-n standby] [-d TYPE] -t short|long DRIVE",
    ),
    "nvme": (
        "id-ctrl|id-uuid NVME --raw-binary",
        "get-log NVME VENDOR_LOG LENGTH [UUID] --raw-binary",
    ),
    "zpool": ("status [-P -p] [-g] [POOL...]",),
    "dmsetup": ("status --noflush",),
    "storcli": ("/call/eall/sall|/call/sall show all J", "SLOT start|stop locate"),
    "ledctl": ("--log=/dev/null -x LOCATE",),
}
# What it does itself, in probes.py and main.py.
PROBES = (
    "read-config",
    "survivor NUMBER",
    "led LED on|off",
    "lvm-volumes BLOCK...",
    "btrfs-ids BLOCK...",
    "btrfs-scrubs FILE_SYSTEM",
)

_ALPHANUMERIC = LOWER + LOWER.upper() + DIGITS
_LED_FILES = ("/sys/class/enclosure/*/*/locate", "/sys/bus/pci/slots/*/attention")


class RefusedError(Exception):
    pass


def is_probe(words: Sequence[str], permits: Permits) -> bool:
    return any(_fits(form, words, permits) for form in PROBES)


def permitted_command(words: Sequence[str], permits: Permits) -> list[str]:
    """The command to run for this request, with its program's whole path. Raises RefusedError."""
    if not permits["programs"]:
        raise RefusedError("it has not loaded the config; run `systemctl restart driveagent`")
    asked, *arguments = words
    is_named = False
    for role, paths in permits["programs"].items():
        named = [path for path in paths if asked in (path, path.rpartition("/")[2])]
        is_named |= bool(named)
        # A daemon that goes on with its last good settings may know a program by another path.
        if not (places := named or (paths if permits["are_defaults"] else [])):
            continue
        command = [next((path for path in places if os.access(path, os.X_OK)), places[0]), *arguments]
        if _fits_role(role, command, permits):
            return command
    if is_named:
        raise RefusedError(
            f"{_shown(words)} is not on its list; an unusual device or type must stand under `devices:`"
        )
    raise RefusedError(f"root's config names no program {_shown([asked])}; run `systemctl reload driveagent`")


def _fits_role(role: str, command: Sequence[str], permits: Permits) -> bool:
    """Whether a command's arguments are among those that the program in this role may get."""
    arguments = command[1:]
    if role not in PROGRAMS:
        from driveagent.agent.reader.configured import fits_extractor  # heavy, and seldom needed

        return fits_extractor(permits["extractors"][role], command, permits)
    if not any(_fits(form, arguments, permits) for form in PROGRAMS[role]):
        return False
    has_type = role == "smartctl" and "-d" in arguments and "--scan" not in arguments
    return not has_type or _is_drive(arguments[-1], permits, arguments[arguments.index("-d") + 1])


def _fits(form: str, words: Sequence[str], permits: Permits) -> bool:
    at = 0
    for number, part in enumerate(form.replace("]", "[").split("[")):
        if (end := _end_of(part.split(), words, at, permits)) is not None:
            at = end
        elif number % 2 == 0:
            return False
    return at == len(words)


def _end_of(part: Sequence[str], words: Sequence[str], at: int, permits: Permits) -> int | None:
    for token in part:
        check = _CHECKS.get(token.removesuffix("..."))
        taken = words[at:] if token.endswith("...") else words[at : at + 1]
        if not taken or not all(
            check(word, permits) if check else word in token.split("|") for word in taken
        ):
            return None
        at += len(taken)
    return at


def _is_drive(path: str, permits: Permits, kind: str | None = None) -> bool:
    """Whether this is a drive, which may be addressed with this type."""
    if is_usual_path(path) and (kind is None or is_usual_type(kind)):
        return True
    if not permits["devices"]:
        return False
    from driveagent.agent.reader.configured import fits_devices  # heavy, and seldom needed

    return fits_devices(path, kind, permits)


def _is_block_device(word: str, _: Permits) -> bool:
    """Or one that has just gone. To open any other device, such as a watchdog, can start something."""
    if not (word.startswith("/dev/") and consists_of(word[5:], f"{_ALPHANUMERIC}-_!")):
        return False
    try:
        return stat.S_ISBLK(os.lstat(word).st_mode)
    except OSError:
        return True


def _is_led(word: str, _: Permits) -> bool:
    parts = word.split("/")
    return any(
        len(parts) == len(wanted)
        and all(part.strip(".") if each == "*" else part == each for part, each in zip(parts, wanted))
        for wanted in (file.split("/") for file in _LED_FILES)
    )


def _is_slot(word: str, _: Permits) -> bool:
    """Such as /c0/e252/s3."""
    first, *parts = word.split("/")
    letters = "".join(part[:1] for part in parts)
    return not first and letters in ("ces", "cs") and all(consists_of(part[1:], DIGITS) for part in parts)


def _is_locate(word: str, permits: Permits) -> bool:
    pattern, _, device = word.partition("=")
    return pattern in ("locate", "locate_off") and _is_drive(device, permits)


_CHECKS: dict[str, Callable[[str, Permits], bool]] = {
    "DRIVE": _is_drive,
    # `_fits_role` checks it together with the drive.
    "TYPE": lambda word, _: word[:1].isalnum(),
    "BLOCK": _is_block_device,
    "LED": _is_led,
    "SLOT": _is_slot,
    "LOCATE": _is_locate,
    "FILE_SYSTEM": lambda word, _: len(word) == 36 and consists_of(word, f"{DIGITS}abcdef-"),
    "NUMBER": lambda word, _: is_numbered(word, ""),
    "NVME": lambda word, _: is_numbered(word, "/dev/nvme"),
    "VENDOR_LOG": lambda word, _: word in (f"--log-id={log:#x}" for log in range(0xC0, 0x100)),
    "LENGTH": lambda word, _: is_numbered(word, "--log-len="),
    "UUID": lambda word, _: is_numbered(word, "--uuid-index=", 127),
    "POOL": lambda word, _: word[:1].isalpha() and consists_of(word, f"{_ALPHANUMERIC}_-.: "),
}


def _shown(words: Sequence[str]) -> str:
    return ascii(" ".join(words)[:200])
