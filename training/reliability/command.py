"""`driveagent-train reliability`. Without a data set or a page, it loads no numeric library."""

from __future__ import annotations

import json
from argparse import Namespace
from dataclasses import asdict

from driveagent.agent import terminal
from driveagent.collector.errors import InputError
from driveagent.training.reliability.findings import Findings, Inputs, from_inputs
from driveagent.training.reliability.sections import Section, data_loss

SCHEMA = 1


def run_reliability(arguments: Namespace) -> None:
    if (arguments.false_alarms is None) != (arguments.missed_failures is None):
        raise InputError("--false-alarms and --missed-failures go together")
    findings = _write_page(arguments) if arguments.out else _find(arguments)
    if arguments.json:
        document = asdict(findings)
        print(json.dumps({"schema": SCHEMA, **document.pop("with_prediction"), **document}))
    elif arguments.out:
        print("\n".join(terminal.wrap(f"Wrote {arguments.out}.")))
    else:
        print("\n\n".join(map(_text, _sections(findings))))


def _find(arguments: Namespace) -> Findings:
    if arguments.data:
        from driveagent.training.reliability.measured import from_data

        return from_data(arguments)
    if arguments.mttf_hours is None:
        raise InputError("name a data set, or give --mttf-hours for the mean time to data loss alone")
    return from_inputs(Inputs.of(arguments).filled(recall=0.0))


def _write_page(arguments: Namespace) -> Findings:
    from driveagent.training.commands import replacing
    from driveagent.training.reliability.page import reliability_page

    with replacing(arguments.out, arguments.data) as draft:
        findings = _find(arguments)
        draft.write_text(reliability_page(findings, _sections(findings)), encoding="utf-8")
    return findings


def _sections(findings: Findings) -> list[Section]:
    if findings.fleet is None:
        return list(data_loss(findings))
    from driveagent.training.reliability.measured_sections import all_sections

    return list(all_sections(findings, findings.fleet))


def _text(section: Section) -> str:
    lines = [line for paragraph in (section.title, *section.text) for line in terminal.wrap(paragraph)]
    if section.rows:
        lines += terminal.table([(*row, "") for row in section.rows], right=range(1, len(section.rows[0])))
    return "\n".join(lines)
