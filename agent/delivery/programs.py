"""Runs a notification's program."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from driveagent.agent.delivery import DeferredError, UnconfirmedError
from driveagent.support.process import ChildInput, Runner

log = logging.getLogger("driveagent")


def run_program(command: Sequence[str], timeout: float, given: ChildInput) -> tuple[int, str]:
    """Run a program, and return its exit status and what it printed.

    What it printed may hold secrets, and is only for `notify-test` and the debug log.
    """
    outcome, printed = Runner().run(command, timeout, given=given), ""
    has_run = outcome.ending not in ("unstarted", "refused")
    if has_run and (said := (outcome.output + outcome.errors).strip()):
        printed = f"{command[0]} printed: {said[:2000]}"
        log.debug("%s", printed)
    causes = {
        "unstarted": f"cannot be started ({outcome.errors}); install it, or give its full path",
        "refused": f"was not started: {outcome.errors}",
        "hung": f"took longer than {timeout:g} s, and was killed",
        "flooded": "printed without end, and was killed",
        "crashed": f"crashed with signal {outcome.status}",
    }
    if outcome.ending in causes:
        kind = UnconfirmedError if has_run else DeferredError
        raise kind(f"{command[0]} {causes[outcome.ending]}", printed=printed)
    return outcome.status, printed
