"""The config for a process that runs its programs as root, which the service's user must not control."""

from __future__ import annotations

from driveagent.agent.config.defaults import Config
from driveagent.agent.config.files import config_files, drop_in_folder
from driveagent.agent.config.load import load_config
from driveagent.support.errors import ConfigError
from driveagent.support.trust import changeable_step, distrusted_user


def load_trusted_config(given: str | None) -> Config:
    """Load the config. As root, raise ConfigError if the service's user can change it."""
    if user := distrusted_user():
        refuse_changeable_config(given, user)
    return load_config(given)


def refuse_changeable_config(given: str | None, user: int) -> None:
    """Raise ConfigError if this user can change a file of the config, or add one."""
    for path in (*config_files(given), drop_in_folder(given)):
        if step := changeable_step(path, user):
            raise ConfigError(f"{step}: the service's user can change it; give it to root alone")
