"""`driveagentctl doctor`: what is wrong with the set-up, and the fix."""

from __future__ import annotations

from argparse import Namespace

from driveagent.agent.commands import Result
from driveagent.agent.diagnosis import diagnose
from driveagent.agent.terminal import table


def run(arguments: Namespace) -> Result:
    findings = list(diagnose(arguments.config))
    lines = table([(finding.check, finding.status, finding.message) for finding in findings])
    has_problem = any(finding.status == "problem" for finding in findings)
    return Result({"checks": [finding._asdict() for finding in findings]}, lines, int(has_problem))
