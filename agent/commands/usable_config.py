"""The settings for a command: the file's, or the daemon's own while the file has a mistake."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from driveagent.agent.config.defaults import Channel, Config, Upstream
from driveagent.agent.config.files import find_config
from driveagent.agent.config.load import load_config
from driveagent.agent.state import lock
from driveagent.agent.state.database import reading_state
from driveagent.agent.state.last_config import load_last_config
from driveagent.collector.settings import BitErrorRule, BitErrorSettings
from driveagent.support.errors import ConfigError, StateError


def usable_config(arguments: Namespace, load: Callable[[str | None], Config] = load_config) -> Config:
    """Load the config. If it has a mistake, add that to `arguments.warnings` and use the daemon's settings.

    Those come from the state, which is not root's, so they name no program, device or file.
    """
    try:
        return load(arguments.config)
    except ConfigError as error:
        if not (file := find_config(arguments.config)) or not (found := _daemons_config(file)):
            raise
        config, which = found
        arguments.warnings.append(("config", f"{error} (going on with {which})"))
        return config


def _daemons_config(file: Path) -> tuple[Config, str] | None:
    """Find the settings that the daemon last used with this file, and a phrase that says which they are."""
    from driveagent.agent.config.broken_file import named_state_dirs  # heavy, and seldom needed

    named = named_state_dirs(str(file))
    folders = [*named, Config().state_dir]
    running = [folder for folder in folders if lock.holder(folder) is not None]
    for folder in dict.fromkeys((*running, *folders)):
        try:
            with reading_state(folder) as state:
                last = load_last_config(state)
        except StateError:
            continue
        # A daemon that runs on another file says nothing of this one, unless this one names its state.
        is_meant = folder in running and folder in named
        if last and (is_meant or last.file == os.path.realpath(file)):
            which = "runs on" if folder in running else "last ran on"
            return _harmless_part(last.config, folder), f"the settings that driveagentd {which}"
        if is_meant:
            return Config(state_dir=folder), "the default settings"
    return None


def _harmless_part(stored: Config, state_dir: Path) -> Config:
    """Take from stored settings those that judge drives and queue messages. The rest are the defaults."""
    bit_errors, upstream = stored.bit_errors, stored.upstream
    limits = (BitErrorRule(rule.model, rule.serial, ecc_limit=rule.ecc_limit) for rule in bit_errors.drives)
    return Config(
        state_dir=state_dir,
        poll_interval=stored.poll_interval,
        host=stored.host,
        tags=stored.tags,
        decision=stored.decision,
        drives=stored.drives,
        bays=stored.bays,
        bit_errors=BitErrorSettings(bit_errors.ecc_limit, drives=tuple(limits)),
        self_tests=stored.self_tests,
        notify=tuple(
            Channel(each.type, each.name, each.level, each.remind, each.send_resolved)
            for each in stored.notify
        ),
        upstream=Upstream(upstream.url and "(hidden)", outbox_megabytes=upstream.outbox_megabytes),
    )
