"""What `replace` and `locate` share: a look at the host as it is now, and its LEDs."""

from __future__ import annotations

import time
from argparse import Namespace

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.config.defaults import Config
from driveagent.agent.config.trusted import load_trusted_config
from driveagent.collector.sources.interface import Context
from driveagent.collector.task_runner import TaskRunner
from driveagent.collector.topology.sysfs import host_sysfs


def config_for_programs(arguments: Namespace) -> Config:
    """The config for a command that runs programs. While the file has a mistake, they are the defaults."""
    return usable_config(arguments, load_trusted_config)


def context_now(config: Config) -> Context:
    """What the sources need in order to look at this host now."""
    return Context(host_sysfs().parent, TaskRunner(), config.sources.timeout, time.time(), time.monotonic())
