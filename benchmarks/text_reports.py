"""What `driveagentctl check` reads in real text reports of drives in service, and how often it warns.

    python -m benchmarks.text_reports [ARCHIVE] [--config FILE] [--list CODE]

The archive is a sample of linuxhw/EnterpriseDrive and bsdhw/SMART (CC BY 4.0), with a folder for each kind
of drive. It has no failure labels, so a warning is not known to be false. A missed target makes it exit 1.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

ARCHIVE = "data/smartctl-text-reports.tar.xz"
LEAST_RIGHT = 0.995
MOST_WARNED = {"hdd": 0.055, "ssd": 0.027, "nvme": 0.015}
_FILES_A_CALL = 500

# For `expected_signals`, which goes by smartctl's fixed columns.
_ATTRIBUTES = {
    "5": ("reallocated_sectors", "Realloc|Retired"),
    "9": ("power_on_hours", "Power_On"),
    "12": ("power_cycles", "Power_Cycle"),
    "187": ("reported_uncorrectable", "Uncorrect"),
    "188": ("command_timeouts", "Command_Timeout"),
    "194": ("temperature_celsius", "Temperature_Celsius"),
    "197": ("pending_sectors", "Pending"),
    "198": ("offline_uncorrectable", "Offline_Unc"),
    "199": ("crc_errors", "CRC"),
}
_LABELS = {
    "Temperature": "temperature_celsius",
    "Available Spare": "spare_percent",
    "Percentage Used": "wear_percent",
    "Power Cycles": "power_cycles",
    "Power On Hours": "power_on_hours",
    "Unsafe Shutdowns": "unsafe_shutdowns",
    "Media and Data Integrity Errors": "media_errors",
    "Current Drive Temperature": "temperature_celsius",
    "Elements in grown defect list": "reallocated_sectors",
}


class Checked(NamedTuple):
    """One file of the archive, with what `driveagentctl check` made of it."""

    name: str
    kind: str
    text: str
    # Its entry in `drives`, or None where it is among the `errors`.
    drive: dict[str, Any] | None

    @property
    def is_report(self) -> bool:
        """Whether the file is a smartctl report. Some files of the archive are index pages."""
        return self.text.startswith("smartctl")

    @property
    def is_warned(self) -> bool:
        return self.drive is not None and self.drive["level"] in ("warning", "critical")

    @property
    def codes(self) -> set[str]:
        """The codes of the drive's reasons at `warning` or above.

        Any reason from the model counts as `model`.
        """
        reasons = self.drive["reasons"] if self.drive and self.is_warned else ()
        return {"model" if one["predicted"] else one["code"] for one in reasons if one["level"] != "watch"}


def check_archive(archive: Path, config: Path | None = None) -> list[Checked]:
    """Unpacks the archive, and runs `driveagentctl check` on every file."""
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(archive) as members:
        folder, names = Path(scratch), []
        for member in members:
            if content := members.extractfile(member):
                names.append("-".join(Path(member.name).parts[-2:]))
                (folder / names[-1]).write_bytes(content.read())
        defaults = folder / "defaults.yaml"
        defaults.touch()
        drives = {}
        for start in range(0, len(names), _FILES_A_CALL):
            drives.update(_check(folder, names[start : start + _FILES_A_CALL], config or defaults))
        return [
            Checked(name, name.partition("-")[0], (folder / name).read_text("utf-8", "replace"), drives[name])
            for name in names
        ]


def _check(folder: Path, names: Sequence[str], config: Path) -> dict[str, Any]:
    """Runs `driveagentctl check` on these files, and returns each one's drive, or None for an error."""
    program = Path(sys.executable).with_name("driveagentctl")
    command = [str(program), "--config", str(config.resolve()), "check", "--json", *names]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    document = json.loads(done.stdout or "{}")
    results = {error["source"]: None for error in document.get("errors", ())}
    results.update({drive["source"]: drive for drive in document.get("drives", ())})
    if set(results) != set(names):
        raise SystemExit(f"driveagentctl crashed: {done.stderr or done.stdout}")
    return results


def expected_signals(text: str) -> dict[str, int]:
    """The signals in a report, by a simple parser that shares no code with the product."""
    signals, raw_column = {}, 0
    for line in text.splitlines():
        if line.startswith("ID#") or not line:
            raw_column = line.find("RAW_VALUE")
        label, _, value = line.partition(":")
        if label in _LABELS and (digits := re.sub(r"\D", "", value)):
            signals[_LABELS[label]] = -int(digits) if "-" in value else int(digits)
        signal, name = _ATTRIBUTES.get(line[:3].strip(), ("", ""))
        if signal and re.match(f"\\w*({name})", line[4:28]) and raw_column > 0:
            numbers = [int(number) for number in re.findall(r"\d+", line[raw_column:])]
            # 188 has three counters, shown highest first or as one number. The count is the lowest.
            signals[signal] = numbers[-1] % 65536 if signal == "command_timeouts" else numbers[0]
    # 0 °C is no sensor, and the MX500 shows a pending sector that it does not have.
    if not signals.get("temperature_celsius"):
        signals.pop("temperature_celsius", None)
    if "MX500" in text and signals.get("pending_sectors") == 1:
        signals["pending_sectors"] = 0
    return signals


def misreadings(checked: Checked) -> list[str]:
    """How `check` differs from the simple parser on this file. Empty if they agree."""
    if checked.drive is None or not checked.is_report:
        return ["refused"] if checked.is_report else [] if checked.drive is None else ["not refused"]
    signals, expected = checked.drive["signals"], expected_signals(checked.text)
    wrong = [
        f"{name} {signals[name]}, not {value}" for name, value in expected.items() if signals[name] != value
    ]
    return wrong if checked.drive["state"] == "active" else [checked.drive["state"]]


def figures(results: Sequence[Checked]) -> Iterator[tuple[str, bool]]:
    """Each line of the result, and whether it meets its target."""
    reports = [checked for checked in results if checked.is_report]
    others = [checked for checked in results if not checked.is_report]
    refused = sum(checked.drive is None for checked in others)
    yield f"files: {len(results):,}, with no crash", True
    yield f"files that are no report: {len(others)}, of which {refused} are refused", refused == len(others)
    right = sum(not misreadings(checked) for checked in reports)
    share = right / len(reports)
    yield (
        f"read right: {right:,} of {len(reports):,}, {share:.2%} (at least {LEAST_RIGHT:.1%})",
        share >= LEAST_RIGHT,
    )
    failed = [checked for checked in reports if "test result: FAILED" in checked.text]
    caught = sum(checked.is_warned for checked in failed)
    yield f"FAILED, and at least a warning: {caught} of {len(failed)}", caught == len(failed)
    for kind, most in MOST_WARNED.items():
        drives = [checked for checked in reports if checked.kind == kind]
        warned = sum(checked.is_warned for checked in drives)
        share = warned / len(drives)
        yield (
            f"{kind}, warning or above: {warned} of {len(drives):,}, {share:.2%} (at most {most:.1%})",
            share <= most,
        )
        alone = Counter(code for checked in drives if len(checked.codes) == 1 for code in checked.codes)
        for code, count in Counter(code for checked in drives for code in checked.codes).most_common():
            yield f"    {code:24} {count:3}, the only reason for {alone[code]}", True


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    shared = Path(os.environ.get("DRIVEAGENT_SHARED", "."))
    parser.add_argument("archive", nargs="?", type=Path, default=shared / ARCHIVE)
    parser.add_argument("--config", type=Path, help="judge with this config, not the defaults")
    parser.add_argument(
        "--list", metavar="CODE", help="list the drives with this reason, `all`, or `misread`"
    )
    arguments = parser.parse_args()
    if not arguments.archive.is_file():
        parser.error(f"{arguments.archive}: no such file; name the archive, or set DRIVEAGENT_SHARED")
    results = check_archive(arguments.archive, arguments.config)
    lines = list(figures(results))
    for line, met in lines:
        print(line if met else f"{line}  MISSED")
    for checked in results:
        drive = checked.drive or {"model": None, "reasons": ()}
        if arguments.list == "misread" and (wrong := misreadings(checked)):
            print(checked.name, drive["model"], "; ".join(wrong), sep="  ")
        elif checked.is_warned and arguments.list in ("all", *checked.codes):
            print(
                checked.name,
                drive["model"],
                "; ".join(reason["text"] for reason in drive["reasons"]),
                sep="  ",
            )
    return 0 if all(met for _, met in lines) else 1


if __name__ == "__main__":
    sys.exit(main())
