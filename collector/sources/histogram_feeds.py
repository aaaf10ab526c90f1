"""Histograms that the daemon fetches by itself: from an extractor, an NVMe log page or a drop folder."""

from __future__ import annotations

import os
import re
import struct
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from driveagent.collector.settings import BitErrorRule, BitErrorSettings, LogLayout
from driveagent.collector.smartctl.devices import labelled_device
from driveagent.collector.sources import nvme_cli
from driveagent.collector.sources.extractor_commands import changes_script, filled
from driveagent.collector.sources.histogram_files import (
    FILE_LIMIT_BYTES,
    RANGES,
    Histogram,
    measured,
    parse_histograms,
)
from driveagent.collector.sources.interface import Context, KnownDrive, SourceResult, Status, grouped
from driveagent.collector.task_runner import ProgramOutput
from driveagent.support.atomic_files import opened_folder
from driveagent.support.errors import InputError
from driveagent.support.ownership import open_guarded
from driveagent.support.process import locate
from driveagent.support.text_files import read_bytes

# A failed fetch is tried again after this long, unless the interval is shorter.
RETRY_SECONDS = 6 * 3600
# The most files to import in one poll. The others wait for the next.
MOST_FILES = 100
MOST_REFUSALS_SHOWN = 10
_COUNTER_FORMATS = {1: "B", 2: "H", 4: "I", 8: "Q"}


def fetch_histograms(
    context: Context,
    subjects: Sequence[KnownDrive],
    settings: BitErrorSettings,
    nvme_path: str,
    keep: Callable[[Mapping[str, Sequence[Histogram]], str], None],
    memory: Mapping[str, Any],
) -> SourceResult:
    """Fetches the histograms that are due, from extractors and NVMe log pages.

    Each drive's are passed to `keep` at once, because all together would not fit in memory.
    """
    records: dict[str, dict[str, Any]] = {}
    asked, commands, paths = {}, {}, {}
    for subject in subjects:
        rule = next((rule for rule in settings.rules_for(subject.identity) if rule.command or rule.log), None)
        if rule is None or not subject.paths:
            continue
        # A fixed rule, or new firmware, gets a new try at once.
        setup = zlib.crc32(repr((rule, nvme_path, subject.identity.firmware)).encode())
        record = memory.get(subject.id, {})
        record = records[subject.id] = dict(record) if record.get("setup") == setup else {"setup": setup}
        paths[subject.id] = subject.paths[0]
        wait = min(settings.interval, RETRY_SECONDS) if "trouble" in record else settings.interval
        if subject.is_read and not record.get("refused") and context.is_due(record.get("time"), wait):
            records[subject.id] = {"setup": setup, "time": context.now}
            try:
                commands[subject.id] = _command(context, subject, rule, nvme_path)
                asked[subject.id] = subject, rule
            except InputError as error:
                records[subject.id]["trouble"] = str(error)
    for drive, answer in context.tasks.run_all(commands, context.timeout):
        subject, rule = asked[drive]
        try:
            keep({drive: _histograms(subject, rule, answer)}, "its histogram")
        except InputError as error:
            records[drive].update(trouble=str(error), refused=bool(rule.log) and nvme_cli.is_refusal(answer))
    troubles = {paths[drive]: record["trouble"] for drive, record in records.items() if "trouble" in record}
    fetched = sum("time" in record and "trouble" not in record for record in records.values())
    statuses = [Status("ok", f"fetched from {fetched} of the drives")] if fetched else []
    if not records and any(rule.command or rule.log for rule in settings.drives):
        statuses = [Status("note", "no drive matches `bit_errors.drives`; check its models and serials")]
    return SourceResult(memory=records, statuses=statuses + grouped(troubles, "problem"))


def _command(context: Context, subject: KnownDrive, rule: BitErrorRule, nvme_path: str) -> list[str]:
    """The nvme-cli or extractor command that fetches this drive's histograms."""
    path = labelled_device(subject.paths[0]).path
    if log := rule.log:
        if not nvme_cli.can_ask(context.root / "sys", subject):
            raise InputError("nvme-cli cannot reach this drive; narrow the entry's `model`")
        return nvme_cli.log_command(nvme_path, path, log.id, log.length, log.uuid_index)
    values = {"device": path, "serial": subject.identity.serial or "", "model": subject.identity.model or ""}
    words = filled(rule.command, values)
    if any(word.startswith("-") and not given.startswith("-") for word, given in zip(words, rule.command)):
        raise InputError("the drive's name would pass for an option; write it as --serial={serial}")
    if changes_script(rule.command, words):
        raise InputError(
            "the drive's name would change the shell's command; "
            """pass it as an argument, as in [sh, -c, 'extractor "$1"', sh, "{serial}"]"""
        )
    return [locate(words[0]), *words[1:]]


def _histograms(subject: KnownDrive, rule: BitErrorRule, answer: ProgramOutput) -> list[Histogram]:
    """Parses the output of a fetch. Raises InputError if it failed, or is about another drive."""
    if answer.trouble:
        fix = nvme_cli.INSTALL if rule.log and answer.ending == "unstarted" else "check `bit_errors.drives`"
        raise InputError(f"{answer.trouble}; {fix}")
    if rule.log:
        return [_from_page(subject, rule.log, answer.output)]
    source = f"the output of {Path(rule.command[0]).name}"
    histograms = parse_histograms(answer.output, source)
    for histogram in histograms:
        if histogram.serial.lower() != (subject.identity.serial or "").lower():
            raise InputError(f'{source} is about "{histogram.serial}", another drive; pass it {{device}}')
    return histograms


def _from_page(subject: KnownDrive, layout: LogLayout, page: bytes) -> Histogram:
    """Decodes an NVMe log page with the configured layout into a histogram."""
    source, fix = f"log {layout.id:#x}", "check its layout under `bit_errors.drives`"
    if len(page) != layout.length:
        raise InputError(f"{source}: {len(page):,} bytes came, where {layout.length:,} were asked for; {fix}")
    pe_cycles = int(subject.signals.get("erase_cycles", 0))
    if layout.pe_cycles_offset is not None:
        [pe_cycles] = struct.unpack_from("<I", page, layout.pe_cycles_offset)
    if pe_cycles > RANGES["pe_cycles"][1]:
        raise InputError(f"{source}: {pe_cycles:,} cannot be a P/E count; {fix}")
    row = struct.Struct(f"<{layout.buckets}{_COUNTER_FORMATS[layout.counter_bytes]}")
    dies = {}
    for die in range(layout.dies):
        counts = row.unpack_from(page, layout.offset + die * row.size)
        # Pages are padded with ones, which would read as frames at the ECC limit.
        if max(counts) > RANGES["frames"][1] or counts[-1] == (1 << 8 * layout.counter_bytes) - 1:
            raise InputError(f"{source}: die {die} holds padding or impossible counts; {fix}")
        dies[str(die)] = {bits: frames for bits, frames in enumerate(counts) if frames}
    return measured(Histogram(subject.identity.serial or "", pe_cycles, layout.frame_bytes, dies), source)


def read_folder(
    context: Context,
    subjects: Sequence[KnownDrive],
    folder: Path,
    keep: Callable[[Sequence[Histogram], str], None],
    memory: Mapping[str, Any],
) -> SourceResult:
    """Imports the new and changed histogram files in the drop folder, and leaves them in place.

    A refused file is tried again when the host's drives change.
    """
    try:
        stamps = context.tasks.call("folder", partial(_stamps, folder), context.timeout)
    except OSError as error:
        trouble = f"{folder}: cannot read it: {error.strerror}; check `bit_errors.folder`"
        return SourceResult(memory=memory, statuses=[Status("problem", trouble)])
    drives = zlib.crc32(" ".join(sorted(subject.id for subject in subjects)).encode())
    records = {
        name: record
        for name, record in memory.items()
        if record["stamp"] == stamps.get(name) and record.get("drives", drives) == drives
    }
    for name in sorted(stamps.keys() - records.keys(), key=stamps.__getitem__)[:MOST_FILES]:
        records[name] = {"stamp": stamps[name]}
        try:
            keep(
                context.tasks.call("folder", partial(_read_histogram_file, folder / name), context.timeout),
                str(folder / name),
            )
        except InputError as error:
            records[name].update(trouble=str(error), drives=drives)
        except TimeoutError as error:
            del records[name]
            return SourceResult(
                memory=records, statuses=[Status("problem", f"{folder / name}: {error.strerror}")]
            )
    refusals = [Status("problem", record["trouble"]) for record in records.values() if "trouble" in record]
    imported = Status(
        "ok", f"{len(records) - len(refusals)} of the {len(stamps)} files in {folder} are imported"
    )
    return SourceResult(memory=records, statuses=[imported, *refusals[:MOST_REFUSALS_SHOWN]])


def _stamps(folder: Path) -> dict[str, list[int]]:
    """The change time and size of each histogram file.

    Unlike the mtime, that also shows a chmod or a copy.
    """
    with opened_folder(folder) as descriptor, os.scandir(descriptor) as entries:
        found = {
            entry.name: entry.stat()
            for entry in entries
            if re.fullmatch(r"[^.~].*\.(jsonl?|csv)", entry.name, re.IGNORECASE) and entry.is_file()
        }
    return {name: [status.st_ctime_ns, status.st_size] for name, status in found.items()}


def _read_histogram_file(file: Path) -> list[Histogram]:
    return parse_histograms(read_bytes(file, FILE_LIMIT_BYTES, open_guarded), str(file))
