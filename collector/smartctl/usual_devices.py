"""The paths and the types by which smartctl may address a drive although `devices:` does not name them.

The reader loads this at every poll, so it imports nothing.
"""

from __future__ import annotations

LOWER, DIGITS = "abcdefghijklmnopqrstuvwxyz", "0123456789"
_LONGEST_NAME = 255
# Disks, and the nodes by which smartctl reaches RAID controllers. A number follows.
_NODES = ("nvme", "sg", "bus/", "twa", "twe", "twl", "tws", "aac", "bsg/sssraid")
# smartctl has more, which can write to a disk or send any opcode. Those must stand in the config.
_TYPES = {"ata", "scsi", "nvme", "sat", "sat,12", "sat,16", "sat,auto", "auto"}
_TYPES |= {"usbcypress", "usbprolific", "usbsunplus", "sntasmedia", "sntjmicron", "sntrealtek"}
_TYPES |= {"usbjmicron", "usbjmicron,p", "usbjmicron,x"}
_NUMBERED_TYPES = ("megaraid", "cciss", "3ware", "aacraid", "hpt", "sssraid", "usbjmicron", "usbasm1352r")


def is_usual_path(path: str) -> bool:
    """Whether this is the kernel's name for a drive or a RAID controller. Only root can put one there.

    It need not exist, as a drive that has gone must get smartctl's own answer.
    """
    return (
        (path.startswith("/dev/sd") and consists_of(path[7:], LOWER))
        or any(is_numbered(path, f"/dev/{node}") for node in _NODES)
        or (path.startswith("/dev/nvme") and consists_of(path[9:], f"{DIGITS}n"))
    )


def is_usual_type(kind: str) -> bool:
    """Whether smartctl, given this type, only asks the drive and writes nothing to it."""

    def is_known(part: str) -> bool:
        name, _, numbers = part.partition(",")
        return part in _TYPES or (name in _NUMBERED_TYPES and consists_of(numbers, f"{DIGITS},/"))

    return all(map(is_known, kind.split("+")))


def consists_of(word: str, characters: str) -> bool:
    return 0 < len(word) <= _LONGEST_NAME and not word.strip(characters)


def is_numbered(word: str, prefix: str, most: int = 1 << 22) -> bool:
    rest = word[len(prefix) :]
    return word.startswith(prefix) and consists_of(rest, DIGITS) and int(rest) <= most
