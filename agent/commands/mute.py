"""`driveagentctl mute`: no notifications for a time. Drives are still read and judged."""

from __future__ import annotations

import time
from argparse import Namespace

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.state import store
from driveagent.agent.state.database import changing_state
from driveagent.agent.state.lookup import find_drive
from driveagent.agent.state.mutes import WHOLE_HOST, load_mutes, muted_until, save_mutes
from driveagent.support.clock import local_time, timestamp
from driveagent.support.command_line import Result
from driveagent.support.terminal import wrap
from driveagent.support.yaml_settings import parse_time_span


def run(arguments: Namespace) -> Result:
    """Start or end the mute of one drive, or of the whole host."""
    now = time.time()
    until = None if arguments.off else now + parse_time_span("--for", arguments.duration)
    with changing_state(usable_config(arguments).state_dir) as state:
        drive = find_drive(store.visible_drives(state), arguments.drive) if arguments.drive else None
        subject = drive.id if drive else WHOLE_HOST
        others = {key: end for key, end in load_mutes(state, now).items() if key != subject}
        mutes = {**others, subject: until} if until else others
        save_mutes(state, mutes)
    name = drive.title if drive else "This host"
    end = muted_until(mutes, subject)
    sentence = f"{name} is muted until {local_time(end)}" if end else f"{name} is no longer muted"
    sentence += "." if end == until else ", as the whole host is."
    return Result({"id": drive and drive.id, "muted_until": timestamp(end)}, wrap(sentence))
