"""Where the config file is, and what each of its keys may hold."""

from __future__ import annotations

import os
from pathlib import Path

from driveagent.agent import config
from driveagent.agent.config import Config
from driveagent.agent.settings import (
    Setting,
    boolean,
    choice,
    duration,
    integer,
    list_of,
    load_settings,
    location,
    number,
    or_word,
    path,
    section,
    text,
)
from driveagent.collector.settings import DeviceRule
from driveagent.model.history import DAY

DEFAULT_PATH = Path("/etc/driveagent/config.yaml")


def _program(setting: Setting) -> str:
    return location(setting) if "/" in text(setting) else text(setting)


def _model(setting: Setting) -> str:
    word = text(setting).lower()
    return word if word in ("builtin", "none") else location(setting)


_DEVICE = section(DeviceRule, path=text, type=text, exclude=boolean, removable=boolean, wake=boolean)


def _device(setting: Setting) -> DeviceRule:
    return DeviceRule(text(setting)) if setting.is_scalar else _DEVICE(setting)


def _overrides(setting: Setting) -> config.Overrides:
    read = section(config.Overrides, p=number(0.001, 100), floor=number(0, 1), critical=number(0, 1))
    overrides = read(setting)
    if (
        overrides.floor is not None
        and overrides.critical is not None
        and overrides.floor > overrides.critical
    ):
        raise setting.error(f"{setting.key}: the floor is above the critical threshold; swap them")
    return overrides


SCHEMA = section(
    Config,
    state_dir=path,
    poll_interval=duration(0.1, 7 * DAY),
    log_level=choice("debug", "info", "warning", "error"),
    smartctl=section(
        config.Smartctl,
        path=_program,
        timeout=duration(0.1, DAY),
        parallel=integer(1, 64),
        wake_after=or_word("never", duration(0, 365 * DAY)),
    ),
    devices=list_of(_device),
    models=section(config.Models, hdd=_model, ssd=_model, nvme=_model),
    decision=section(
        config.Decision,
        mode=choice("top-p", "threshold"),
        vote=choice("majority", "mean"),
        # Only the last 48 hours hold every poll.
        voting_window=duration(0.1, 2 * DAY),
        voters=integer(1, 48),
        quiet_period=duration(0, 120 * DAY),
        hdd=_overrides,
        ssd=_overrides,
        nvme=_overrides,
    ),
)


def find_config(given: str | None) -> Path | None:
    """None where no file is named and the default one does not exist."""
    if named := given or os.environ.get("DRIVEAGENT_CONFIG"):
        return Path(named)
    return DEFAULT_PATH if os.path.lexists(DEFAULT_PATH) else None


def load_config(given: str | None) -> Config:
    file = find_config(given)
    return load_settings(file, SCHEMA, Config()) if file else Config()
