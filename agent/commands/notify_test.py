"""`driveagentctl notify-test`: a test message to each channel, sent by the daemon where one runs."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.config.trusted import load_trusted_config
from driveagent.agent.delivery.channel_test import Trial, fingerprint, try_channel
from driveagent.agent.delivery.channel_test_socket import ask_daemon
from driveagent.agent.state import lock
from driveagent.support.command_line import Result
from driveagent.support.errors import InputError
from driveagent.support.privileges import drop_device_capabilities
from driveagent.support.terminal import table

RELOAD = "run `systemctl reload driveagent`"


def run(arguments: Namespace) -> Result:
    """Send test messages through the running daemon, or from this process if none listens."""
    config, name = usable_config(arguments), arguments.channel
    is_running = lock.holder(config.state_dir) is not None
    if answer := is_running and ask_daemon(config.state_dir, name):
        running, trials = answer[0], [Trial(**trial) for trial in answer[1]]
        notes = []
        # A file with a mistake has no channels to compare.
        for channel in () if arguments.warnings else _chosen_channels(config, name):
            if channel.name not in running:
                trials.append(Trial(channel.name, f"the running daemon lacks this channel; {RELOAD}"))
            elif running[channel.name] != fingerprint(channel):
                notes.append(f"{channel.name} was tried with the daemon's settings, not the file's; {RELOAD}")
        return _result(trials, name, "daemon", notes)

    arguments.warnings.clear()
    config = load_trusted_config(arguments.config)
    drop_device_capabilities()
    trials = [try_channel(config, channel) for channel in _chosen_channels(config, name)]
    cause = "takes no requests" if is_running else "is not running"
    note = f"driveagentd {cause}, so this command did the sending: the service's sandbox was not tried."
    return _result(trials, name, "command", [note])


def _chosen_channels(config: Config, name: str | None) -> list[Channel]:
    """Return the channel with this name, or all channels if the name is None."""
    return [channel for channel in config.notify if name in (None, channel.name)]


def _result(trials: Sequence[Trial], name: str | None, sent_by: str, notes: Sequence[str]) -> Result:
    """Turn the outcome of each test message into the command's output and exit code."""
    if not trials:
        named = f' named "{name}"' if name else ""
        raise InputError(f"the config has no channel{named}; add one under `notify:`")
    document = {
        "channels": [{"name": trial.name, "error": trial.error} for trial in trials],
        "sent_by": sent_by,
        "notes": notes,
    }
    lines = table([(each.name, "problem" if each.error else "ok", each.error or "sent") for each in trials])
    printed = [line for trial in trials for line in trial.printed.splitlines()]
    return Result(document, lines, int(any(trial.error for trial in trials)), remarks=(*printed, *notes))
