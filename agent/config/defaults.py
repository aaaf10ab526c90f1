"""The settings and their defaults. config.example.yaml explains each, and a test holds the two equal."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Literal, NamedTuple

from driveagent.collector.settings import (
    BayLabel,
    BitErrorSettings,
    DeviceRule,
    PollSettings,
    SelfTestSettings,
    SourceSettings,
)
from driveagent.model.vote import Voting
from driveagent.support.clock import DAY, HOUR, MINUTE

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
    """The thresholds for one kind of drive. What is not set here comes from the bundle."""

    p: float | None = None
    floor: float | None = None
    critical: float | None = None
    loss_floor: float | None = None


class Decision(NamedTuple):
    mode: Literal["top-p", "threshold"] = "top-p"
    vote: str | None = _VOTING.method
    voting_window: float = _VOTING.window
    voters: int | None = _VOTING.voters
    quiet_period: float = _VOTING.quiet_period
    hdd: Overrides = Overrides()
    ssd: Overrides = Overrides()
    nvme: Overrides = Overrides()

    @property
    def voting(self) -> Voting:
        return Voting(self.vote, self.voting_window, self.voters, self.quiet_period)


class DriveOverride(NamedTuple):
    """An entry of `drives:`, with the exceptions for one drive or one model."""

    serial: str | None = None
    model: str | None = None
    # Signals, and reasons' codes.
    ignore: tuple[str, ...] = ()
    floor: float | None = None
    critical: float | None = None
    temperature_limit: float | None = None
    loss_floor: float | None = None
    name: str | None = None


class Upstream(NamedTuple):
    url: str | None = None
    token_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    proxy: str | None = None
    allow_http: bool = False
    timeout: float = 20
    outbox_megabytes: float = 100
    accept_bundles: bool = False
    # How often to ask for orders between polls.
    check_in: float | None = 5 * MINUTE


class Channel(NamedTuple):
    """An entry of `notify:`."""

    type: Literal["smtp", "command", "webhook", "alertmanager", "apprise", "heartbeat"]
    name: str = ""
    level: str = "warning"
    remind: float | None = None
    send_resolved: bool = True
    timeout: float = 30
    command: tuple[str, ...] = ()
    address: str | None = None
    url: str | None = None
    url_file: Path | None = None
    token_file: Path | None = None
    ca_file: Path | None = None
    # For smtp. The schema fills in the host, the port and the kind of TLS.
    to: tuple[str, ...] = ()
    from_: str | None = None
    host: str = ""
    port: int = 0
    tls: str = ""  # starttls, implicit or none
    user: str | None = None
    password_file: Path | None = None

    @property
    def keeps_state(self) -> bool:
        """Whether the receiver must hear of an open alert at every poll, or else takes it for resolved."""
        return self.type == "alertmanager"


class Metrics(NamedTuple):
    textfile: Path | None = None


class Config(NamedTuple):
    state_dir: Path = Path("/var/lib/driveagent")
    poll_interval: float = HOUR
    log_level: str = "info"
    host: str | None = None
    # Each a name and a value.
    tags: tuple[tuple[str, str], ...] = ()
    smartctl: Smartctl = Smartctl()
    devices: tuple[DeviceRule, ...] = ()
    models: Models = Models()
    decision: Decision = Decision()
    drives: tuple[DriveOverride, ...] = ()
    bays: tuple[BayLabel, ...] = ()
    sources: SourceSettings = SourceSettings()
    bit_errors: BitErrorSettings = BitErrorSettings()
    self_tests: SelfTestSettings = SelfTestSettings()
    notify: tuple[Channel, ...] = ()
    metrics: Metrics = Metrics()
    upstream: Upstream = Upstream()

    @property
    def host_name(self) -> str:
        return self.host or os.uname().nodename

    @property
    def polling(self) -> PollSettings:
        """The settings that the poller needs."""
        return PollSettings(self.smartctl.path, self.smartctl.timeout, self.devices, self.smartctl.parallel)
