"""The daemon's log."""

from __future__ import annotations

import logging

from driveagent.agent.alerts import Change

log = logging.getLogger("driveagent")


def start() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")


def set_level(name: str) -> None:
    log.setLevel(name.upper())


def tell(change: Change) -> None:
    kind, alert = change
    if kind == "resolved":
        log.info("alert %s resolved: %s", alert.id, alert.title)
    else:
        level = logging.CRITICAL if alert.level == "critical" else logging.WARNING
        log.log(level, "alert %s %s: %s", alert.id, kind, alert.summary)
