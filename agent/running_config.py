"""The settings and the models that the daemon runs on.

A copy of the last settings that loaded stays in the state's folder, so that a mistake in the config file
stops no monitoring. It holds the channels' URLs and commands, so only the daemon's own user may read it.
"""

from __future__ import annotations

import contextlib
import json
import logging

from driveagent.agent.config.child_loader import load_config_in_child, state_dirs_in_child
from driveagent.agent.config.defaults import Config
from driveagent.agent.config.files import DEFAULT_PATH, find_config
from driveagent.agent.config.json_form import decoded, encoded
from driveagent.agent.config.policy import Policy, bundle_paths, load_policy, load_whole_policy
from driveagent.agent.config.unused_thresholds import unused_thresholds
from driveagent.agent.state.directory import read_private, write_private
from driveagent.support import journal_log
from driveagent.support.errors import ConfigError, DriveagentError

COPY_NAME = "last-good-config.json"

log = logging.getLogger("driveagent")


class RunningConfig:
    """The daemon's present `config` and `policy`, from the config file that was `given`, if one was."""

    def __init__(self, given: str | None, may_fall_back: bool) -> None:
        """Load the config. Raises ConfigError if it has a mistake, unless its last good copy can serve."""
        self.given, mistake = given, None
        try:
            self.config = load_config_in_child(given)
        except ConfigError as error:
            if not (last_good := self._last_good() if may_fall_back else None):
                raise
            self.config, mistake = last_good, str(error)
            log.error("going on with the last good settings: %s", error)
        journal_log.set_level(self.config.log_level)
        self.policy = _logged_policy(self.config)._replace(config_error=mistake)

    def reload(self) -> None:
        """Load the config and the bundles again. On any failure, keep the old ones and note why."""
        try:
            config = load_config_in_child(self.given)
            if config.state_dir != self.config.state_dir:
                raise ConfigError("state_dir cannot change in a reload; restart driveagentd")
            self.config, self.policy = config, load_whole_policy(config)
        except (DriveagentError, OSError) as error:
            log.error("keeping the old config: %s", error)
            self.policy = self.policy._replace(config_error=str(error))
        else:
            journal_log.set_level(config.log_level)
            log.info("reloaded the config")
            self.keep_copy()

    def follow_bundles(self) -> None:
        """Load the bundles again if the server has sent another."""
        if self.policy.paths != tuple(bundle_paths(self.config)):
            self.policy = _logged_policy(self.config)._replace(config_error=self.policy.config_error)

    def keep_copy(self) -> None:
        """Store the settings as the last good ones. The caller holds the state's lock."""
        copy = self.config.state_dir / COPY_NAME
        content = json.dumps({"file": self._file, "settings": encoded(self.config)}).encode()
        try:
            if content != read_private(copy):
                write_private(copy, content)
        except OSError as error:
            log.warning("%s: cannot keep the last good settings: %s", copy, error.strerror)

    @property
    def _file(self) -> str:
        # A link is not resolved, as each new version of the file may be a new target.
        return str((find_config(self.given) or DEFAULT_PATH).absolute())

    def _last_good(self) -> Config | None:
        """Find the copy that was made from this config file."""
        for folder in (*state_dirs_in_child(self.given), Config().state_dir):
            with contextlib.suppress(ValueError, TypeError, LookupError, AttributeError):
                copy = json.loads(read_private(folder / COPY_NAME) or b"")
                if copy["file"] == self._file:
                    config: Config = decoded(copy["settings"])
                    return config._replace(state_dir=folder)
        return None


def _logged_policy(config: Config) -> Policy:
    """Load the policy, and log the broken bundles and unused thresholds."""
    policy = load_policy(config)
    for problem in policy.problems:
        log.error("%s; going on without it", problem)
    for note in unused_thresholds(config, policy):
        log.warning("%s", note)
    return policy
