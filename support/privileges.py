"""Drops the privileges that a process which talks to the network does not need."""

from __future__ import annotations

import ctypes
import logging
import os
import signal
from pathlib import Path

from driveagent.support.ownership import AFTER_USER_CHANGE

# As in linux/prctl.h and linux/capability.h.
_PR_SET_PDEATHSIG, _PR_CAPBSET_DROP, _PR_CAP_AMBIENT, _PR_CAP_AMBIENT_CLEAR_ALL = 1, 24, 47, 4
_CAPABILITY_VERSION_3 = 0x20080522
# Commands to SATA and SAS drives need the first, and those to NVMe drives the second.
DEVICE_CAPABILITIES = {"CAP_SYS_RAWIO": 17, "CAP_SYS_ADMIN": 21}

_libc = ctypes.CDLL(None)
log = logging.getLogger("driveagent")


def drop_device_capabilities() -> None:
    """Give up the capabilities that reach the drives, for this process and its children.

    If the kernel refuses, this logs a warning and returns, as an alert must go out all the same.
    """
    _prctl(_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_CLEAR_ALL)
    header = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0)
    # The effective, permitted and inheritable sets: their low words, then their high words.
    sets = (ctypes.c_uint32 * 6)()
    _libc.capget(header, sets)
    for capability in DEVICE_CAPABILITIES.values():
        # Root regains at each exec whatever its bounding set allows.
        _prctl(_PR_CAPBSET_DROP, capability)
        sets[0] &= ~(1 << capability)
        sets[1] &= ~(1 << capability)
    sets[2] = sets[5] = 0
    _libc.capset(header, sets)
    # Only the result counts: the service's sandbox forbids these calls, but gives no capability either.
    if kept := _device_capabilities_in_reach():
        log.warning(
            "cannot give up %s before sending; allow CAP_SETPCAP and capset(2), or use the packaged units",
            " and ".join(kept),
        )


def _device_capabilities_in_reach() -> list[str]:
    """Name the device capabilities that this process holds, or that a program which it starts would get."""
    try:
        status = Path("/proc/self/status").read_text(errors="replace")
    except OSError:
        return list(DEVICE_CAPABILITIES)
    fields = dict(line.split(":", 1) for line in status.splitlines())
    in_reach = int(fields["CapPrm"], 16)
    if os.geteuid() == 0 and not int(fields.get("NoNewPrivs", 0)):
        in_reach |= int(fields["CapBnd"], 16)
    return [name for name, bit in DEVICE_CAPABILITIES.items() if in_reach >> bit & 1]


def end_with_parent(parent: int) -> None:
    """Have the kernel kill this process when its parent ends. Exit now if the parent has ended already."""

    def ask() -> None:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            raise SystemExit(1)

    ask()
    AFTER_USER_CHANGE.append(ask)


def _prctl(option: int, value: int) -> None:
    """Call prctl(2) with one argument."""
    _libc.prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))
