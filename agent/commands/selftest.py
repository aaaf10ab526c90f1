"""`driveagentctl selftest`: starts a drive's own self-test. The polls after it read the result."""

from __future__ import annotations

from argparse import Namespace

from driveagent.agent.config.load import load_config
from driveagent.agent.state import store
from driveagent.agent.state.database import get_fact, reading_state
from driveagent.agent.state.facts import POLLER_MEMORY
from driveagent.agent.state.lookup import find_drive
from driveagent.collector.smartctl.devices import device_at
from driveagent.collector.smartctl.self_test_start import read_start, start_command
from driveagent.collector.task_runner import TaskRunner
from driveagent.collector.topology.block_devices import holds_another_drive
from driveagent.collector.topology.sysfs import host_sysfs
from driveagent.support.command_line import Result
from driveagent.support.errors import InputError
from driveagent.support.process import locate
from driveagent.support.terminal import wrap


def run(arguments: Namespace) -> Result:
    """Start a short or a long self-test on the named drive."""
    config, length = load_config(arguments.config), "long" if arguments.long else "short"
    with reading_state(config.state_dir) as state:
        drive = find_drive(store.visible_drives(state), arguments.drive)
        device = device_at(drive.source, config.devices, get_fact(state, POLLER_MEMORY), host_sysfs())
    if drive.absent_scans:
        raise InputError(f"{drive.title} was not there at the last poll; attach it, and poll again")
    if holds_another_drive(host_sysfs(), device, drive.identity):
        raise InputError(f"{drive.title}: another drive has that path now; run `systemctl reload driveagent`")
    command = start_command(locate(config.smartctl.path), device, length, wake=True)
    [(_, answer)] = TaskRunner().run_all({drive.id: command}, config.smartctl.timeout)
    start = read_start(answer)
    if start.outcome != "started":
        fix = "; run this as root" if "denied" in start.message or "not permitted" in start.message else ""
        raise InputError(f"cannot start a self-test on {drive.title}: {start.message}{fix}")
    duration = f"; {start.message}" if start.message else ""
    lines = wrap(f"Started a {length} self-test on {drive.title}{duration}.")
    lines.append("The first poll after it reads the result, which `driveagentctl show` then has.")
    return Result({"id": drive.id, "serial": drive.identity.serial, "self_test": length}, lines)
