"""What the config's keys for the sources beyond SMART may hold."""

from __future__ import annotations

import re

from driveagent.agent.config.time_window import time_window
from driveagent.collector.settings import (
    MOST_BUCKETS,
    MOST_DIES,
    MOST_PAGE_BYTES,
    BayLabel,
    BitErrorRule,
    BitErrorSettings,
    LogLayout,
    SelfTestSettings,
    SourceSettings,
)
from driveagent.collector.signals import KINDS
from driveagent.support.clock import DAY, HOUR
from driveagent.support.yaml_settings import (
    Setting,
    SettingParser,
    boolean,
    choice,
    command,
    duration,
    integer,
    list_of,
    or_word,
    path,
    program,
    section,
    text,
)

_ECC_LIMIT = integer(1, MOST_BUCKETS - 1)
_PERIOD = or_word("never", duration(HOUR, 365 * DAY))


def _maybe_hex(least: int, most: int) -> SettingParser[int]:
    """Make a parser for a whole number in decimal or, as data sheets give it, in hexadecimal."""

    def read(setting: Setting) -> int:
        if not re.fullmatch(r"0x[0-9a-f]{1,8}", text(setting), re.IGNORECASE):
            return integer(least, most)(setting)
        if not least <= (value := int(text(setting), 16)) <= most:
            raise setting.must_be(f"from {least:#x} to {most:#x}")
        return value

    return read


def _layout(setting: Setting) -> LogLayout:
    """Parse the layout of a vendor's log page of bit errors."""
    layout = section(
        LogLayout,
        id=_maybe_hex(0xC0, 0xFF),
        dies=integer(1, MOST_DIES),
        buckets=integer(1, MOST_BUCKETS),
        counter_bytes=lambda width: int(choice("1", "2", "4", "8")(width)),
        offset=_maybe_hex(0, MOST_PAGE_BYTES),
        frame_bytes=integer(512, 1 << 20),
        pe_cycles_offset=_maybe_hex(0, MOST_PAGE_BYTES),
        uuid_index=integer(0, 127),
    )(setting)
    if layout.length > MOST_PAGE_BYTES:
        raise setting.error(
            f"{setting.key} describes more than {MOST_PAGE_BYTES >> 20} MiB; check its numbers"
        )
    return layout


def _rule(setting: Setting) -> BitErrorRule:
    """Parse an entry of `bit_errors.drives`."""
    read = section(BitErrorRule, model=text, serial=text, command=command, log=_layout, ecc_limit=_ECC_LIMIT)
    rule = read(setting)
    if rule.command and rule.log:
        raise setting.error(f'an entry of {setting.key} has both "command" and "log"; keep one')
    if not (rule.command or rule.log or rule.ecc_limit):
        raise setting.error(f'an entry of {setting.key} needs the key "command", "log" or "ecc_limit"')
    if not (rule.model or rule.serial):
        raise setting.error(f'an entry of {setting.key} needs the key "model" or "serial"')
    return rule


def _bay(setting: Setting) -> BayLabel:
    """Parse an entry of `bays:`."""
    bay = section(BayLabel, label=text, enclosure=text, slot=text, by_path=text)(setting)
    if not (bay.enclosure or bay.slot or bay.by_path):
        raise setting.error(f'an entry of {setting.key} needs the key "enclosure", "slot" or "by_path"')
    return bay


BAYS = list_of(_bay)
SOURCES = section(
    SourceSettings,
    timeout=duration(0.1, HOUR),
    workload=boolean,
    kernel_log=boolean,
    vendor_logs=boolean,
    farm_log=boolean,
    bays=boolean,
    arrays=boolean,
    nvme_path=program,
    zpool_path=program,
    lvs_path=program,
    dmsetup_path=program,
    ledctl_path=program,
    storcli_path=program,
    ocp_models=list_of(text),
    intel_models=list_of(text),
)
BIT_ERRORS = section(
    BitErrorSettings,
    ecc_limit=_ECC_LIMIT,
    interval=duration(0, 365 * DAY),
    folder=path,
    drives=list_of(_rule),
)
SELF_TESTS = section(
    SelfTestSettings, short=_PERIOD, long=_PERIOD, kinds=list_of(choice(*KINDS)), window=time_window
)
