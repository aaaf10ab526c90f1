"""What each key of the config file may hold."""

from __future__ import annotations

from driveagent.agent.config import channel_schema, defaults, source_schema, urls
from driveagent.agent.config.defaults import Config
from driveagent.collector.settings import DeviceRule
from driveagent.collector.signals import SIGNALS
from driveagent.support.clock import DAY
from driveagent.support.yaml_settings import (
    Setting,
    boolean,
    choice,
    duration,
    integer,
    list_of,
    location,
    number,
    or_word,
    path,
    program,
    section,
    suggestion,
    tags,
    text,
)

LONGEST_NAME = 60

# The reasons that `ignore:` can name, beside those that are named as signals.
IGNORABLE_CODES = (
    "array_checksums",
    "array_dropped",
    "array_errors",
    "array_offline",
    "attribute_failing",
    "background_scan",
    "capacitor",
    "controller_failed",
    "ecc_limit",
    "enclosure",
    "error_log",
    "failing_head",
    "figures_disagree",
    "firmware_defect",
    "firmware_failing",
    "firmware_warning",
    "heat",
    "helium",
    "link",
    "locked",
    "nvme_critical_warning",
    "sector_size",
    "self_test_failed",
    "slow",
    "spare_falling",
    "spare_low",
    "temperature_jump",
    "used_drive",
    "wear",
    "write_amplification_jump",
    "write_protected",
)


def _model(setting: Setting) -> str:
    """Parse a value of `models:`, which is "builtin", "none" or a path."""
    word = text(setting).lower()
    return word if word in ("builtin", "none") else location(setting)


_DEVICE = section(DeviceRule, path=text, type=text, exclude=boolean, removable=boolean, wake=boolean)


def _device(setting: Setting) -> DeviceRule:
    """Parse an entry of `devices:`, which is a path or a set of keys."""
    return DeviceRule(text(setting)) if setting.is_scalar else _DEVICE(setting)


def _overrides(setting: Setting) -> defaults.Overrides:
    """Parse the thresholds for one kind of drive."""
    score = number(0, 1)
    read = section(defaults.Overrides, p=number(0.001, 100), floor=score, critical=score, loss_floor=score)
    overrides = read(setting)
    if (
        overrides.floor is not None
        and overrides.critical is not None
        and overrides.floor > overrides.critical
    ):
        raise setting.error(f"{setting.key}: the floor is above the critical threshold; swap them")
    return overrides


def _ignorable(setting: Setting) -> str:
    """Parse an item of `ignore:`, which names a signal or a reason."""
    if (name := text(setting)) not in (known := (*IGNORABLE_CODES, *SIGNALS)):
        raise setting.error(f'{setting.key}: "{name}" is no signal and no reason; {suggestion(name, known)}')
    return name


def _drive(setting: Setting) -> defaults.DriveOverride:
    """Parse an entry of `drives:`."""
    override = section(
        defaults.DriveOverride,
        serial=text,
        model=text,
        ignore=list_of(_ignorable),
        floor=number(0, 1),
        critical=number(0, 1),
        loss_floor=number(0, 1),
        temperature_limit=number(1, 150),
        name=text,
    )(setting)
    if not (override.serial or override.model):
        raise setting.error('an entry of drives needs the key "serial" or "model"')
    if override.name and (not override.serial or set(override.serial) & set("*?[")):
        raise setting.error('drives.name is for one drive; give its whole serial number as "serial"')
    if len(override.name or "") > LONGEST_NAME:
        raise setting.error(f"drives.name has more than {LONGEST_NAME} characters; shorten it")
    return override


def _drives(setting: Setting) -> tuple[defaults.DriveOverride, ...]:
    """Parse `drives:`, and refuse one name for two drives."""
    serials: dict[str, str] = {}

    def named_once(entry: Setting) -> defaults.DriveOverride:
        override = _drive(entry)
        name, serial = (override.name or "").casefold(), (override.serial or "").lower()
        if name and serials.setdefault(name, serial) != serial:
            raise entry.error(f'the name "{override.name}" is taken by another drive; choose another')
        return override

    return list_of(named_once)(setting)


def _upstream(setting: Setting) -> defaults.Upstream:
    """Parse `upstream:`, and refuse a URL that would send the token in the clear."""
    upstream = section(
        defaults.Upstream,
        url=lambda url: urls.url(url).rstrip("/"),
        token_file=path,
        ca_file=path,
        cert_file=path,
        key_file=path,
        proxy=urls.url,
        allow_http=boolean,
        timeout=duration(0.1, 600),
        outbox_megabytes=number(0.01, 100_000),
        accept_bundles=boolean,
        check_in=or_word("never", duration(0.1, DAY)),
    )(setting)
    url = upstream.url
    if url and url.lower().startswith("http:") and not (upstream.allow_http or urls.is_loopback(url)):
        raise setting.error(
            "upstream.url would send the token in the clear; use https, or set allow_http: true"
        )
    if upstream.key_file and not upstream.cert_file:
        raise setting.error("upstream.key_file needs its cert_file")
    return upstream


SCHEMA = section(
    Config,
    state_dir=path,
    poll_interval=duration(0.1, 7 * DAY),
    log_level=choice("debug", "info", "warning", "error"),
    host=text,
    tags=tags,
    smartctl=section(
        defaults.Smartctl,
        path=program,
        timeout=duration(0.1, DAY),
        parallel=integer(1, 64),
        wake_after=or_word("never", duration(0, 365 * DAY)),
    ),
    devices=list_of(_device),
    models=section(defaults.Models, hdd=_model, ssd=_model, nvme=_model),
    decision=section(
        defaults.Decision,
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
    drives=_drives,
    bays=source_schema.BAYS,
    sources=source_schema.SOURCES,
    bit_errors=source_schema.BIT_ERRORS,
    self_tests=source_schema.SELF_TESTS,
    notify=channel_schema.channels,
    metrics=section(defaults.Metrics, textfile=path),
    upstream=_upstream,
)
