"""The settings and their defaults. config.example.yaml explains each, and a test holds the two equal."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from driveagent.collector.settings import DeviceRule, PollSettings
from driveagent.model.history import DAY, HOUR
from driveagent.model.vote import Voting

_POLLING, _VOTING = PollSettings(), Voting()


class Smartctl(NamedTuple):
    path: str = _POLLING.smartctl
    timeout: float = _POLLING.timeout
    parallel: int = _POLLING.parallel
    wake_after: float | None = 7 * DAY


class Models(NamedTuple):
    hdd: str = "builtin"
    ssd: str = "builtin"
    nvme: str = "builtin"


class Overrides(NamedTuple):
    """What is not set here comes from the bundle."""

    p: float | None = None
    floor: float | None = None
    critical: float | None = None


class Decision(NamedTuple):
    mode: str = "top-p"
    vote: str = _VOTING.method
    voting_window: float = _VOTING.window
    voters: int | None = _VOTING.voters
    quiet_period: float = _VOTING.quiet_period
    hdd: Overrides = Overrides()
    ssd: Overrides = Overrides()
    nvme: Overrides = Overrides()

    @property
    def voting(self) -> Voting:
        return Voting(self.vote, self.voting_window, self.voters, self.quiet_period)


class Config(NamedTuple):
    state_dir: Path = Path("/var/lib/driveagent")
    poll_interval: float = HOUR
    log_level: str = "info"
    smartctl: Smartctl = Smartctl()
    devices: tuple[DeviceRule, ...] = ()
    models: Models = Models()
    decision: Decision = Decision()

    @property
    def polling(self) -> PollSettings:
        return PollSettings(self.smartctl.path, self.smartctl.timeout, self.devices, self.smartctl.parallel)
