"""Loads the daemon's config in a child process, so that a file on a hanging disk cannot stop the polls."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path

from driveagent.agent.config.defaults import Config
from driveagent.agent.config.json_form import decoded, encoded
from driveagent.support.errors import ConfigError, DriveagentError
from driveagent.support.process import run_forked

# For a file on a disk or a share that hangs.
LOAD_SECONDS = 60


def load_config_in_child(given: str | None) -> Config:
    """Load the config in a forked child. Raises ConfigError on a mistake or a timeout."""
    outcome = run_forked(partial(_load_as_json, given), LOAD_SECONDS)
    if outcome.ending != "exited" or outcome.status:
        raise ConfigError(
            f"cannot load the config: {outcome.errors or outcome.ending}; check its disk and size"
        )
    answer = json.loads(outcome.output)
    if "error" in answer:
        raise ConfigError(answer["error"])
    config: Config = decoded(answer["config"])
    return config


def state_dirs_in_child(given: str | None) -> list[Path]:
    """The folders that a config with a mistake seems to name for the state."""
    outcome = run_forked(partial(_state_dirs_as_json, given), LOAD_SECONDS)
    has_failed = outcome.ending != "exited" or outcome.status
    return [] if has_failed else list(map(Path, json.loads(outcome.output)))


def _state_dirs_as_json(given: str | None) -> str:
    from driveagent.agent.config.broken_file import named_state_dirs  # loads PyYAML too

    return json.dumps(list(map(str, named_state_dirs(given))))


def _load_as_json(given: str | None) -> str:
    """Load the config, and return it or its mistake as JSON."""
    from driveagent.agent.config.trusted import load_trusted_config  # only the child needs PyYAML

    try:
        return json.dumps({"config": encoded(load_trusted_config(given))})
    except DriveagentError as error:
        return json.dumps({"error": str(error)})
