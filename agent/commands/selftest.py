"""`driveagentctl selftest`: starts a drive's own self-test. The polls after it read the result."""

from __future__ import annotations

from argparse import Namespace

from driveagent.agent.commands.live_host import context_now
from driveagent.agent.config.trusted import load_trusted_config
from driveagent.agent.self_tests import start_test
from driveagent.agent.state import store
from driveagent.agent.state.database import get_fact, reading_state
from driveagent.agent.state.facts import POLLER_MEMORY
from driveagent.agent.state.lookup import find_drive
from driveagent.agent.swap.look import load_known
from driveagent.support.command_line import Result
from driveagent.support.errors import InputError
from driveagent.support.terminal import wrap


def run(arguments: Namespace) -> Result:
    """Start a short or a long self-test on the named drive."""
    config, length = load_trusted_config(arguments.config), "long" if arguments.long else "short"
    with reading_state(config.state_dir) as state:
        drive = find_drive(store.visible_drives(state), arguments.drive)
        known, memory = load_known(state), get_fact(state, POLLER_MEMORY)
    start = start_test(context_now(config), config, known, memory, drive, length)
    if start.outcome != "started":
        fix = "; run this as root" if "denied" in start.message or "not permitted" in start.message else ""
        raise InputError(f"cannot start a self-test on {drive.title}: {start.message}{fix}")
    duration = f"; {start.message}" if start.message else ""
    lines = wrap(f"Started a {length} self-test on {drive.title}{duration}.")
    lines.append("The first poll after it reads the result, which `driveagentctl show` then has.")
    return Result({"id": drive.id, "serial": drive.identity.serial, "self_test": length}, lines)
