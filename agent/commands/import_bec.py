"""`driveagentctl import-bec`: takes in a file of bit-error histograms, whole or not at all."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Iterator

from driveagent.agent.commands.usable_config import usable_config
from driveagent.agent.documents import drive_document
from driveagent.agent.source_merge import amended, load_bit_errors
from driveagent.agent.state import histograms, store
from driveagent.agent.state.database import changing_state
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.mutes import load_mutes
from driveagent.collector.sources.histogram_files import (
    FILE_LIMIT_BUCKETS,
    FILE_LIMIT_BYTES,
    parse_histograms,
)
from driveagent.model.source_rules import ECC_LIMIT
from driveagent.model.wording import plural
from driveagent.support.command_line import Result
from driveagent.support.json_fields import Document
from driveagent.support.terminal import wrap
from driveagent.support.text_files import read_bytes


def run(arguments: Namespace) -> Result:
    """Store a file's bit-error histograms, and judge their drives against the ECC limit."""
    config, source = usable_config(arguments), arguments.file
    found = parse_histograms(read_bytes(source, FILE_LIMIT_BYTES), source, FILE_LIMIT_BUCKETS)
    documents, lines = [], []
    with changing_state(config.state_dir) as state:
        drives = {drive.id: drive for drive in store.visible_drives(state)}
        alerts, mutes = store.open_alerts(state), load_mutes(state, time.time())
        for key, own in histograms.owners(drives.values(), found, source).items():
            thinned = histograms.save(state, key, own, source, arguments.replace)
            drive = amended(
                drives[key], {}, load_bit_errors(state, config, key, drives[key].identity), config
            )
            store.save_drives(state, [drive])
            imported = {
                "pe_cycles": sorted(histogram.pe_cycles for histogram in own),
                "dies": len({die for histogram in own for die in histogram.dies}),
                "thinned": thinned,
            }
            documents.append({**drive_document(drive, alerts.get(key), mutes), "imported": imported})
            lines += [line for sentence in _sentences(drive, imported) for line in wrap(sentence)]
    return Result({"drives": documents}, lines)


def _sentences(drive: Drive, imported: Document) -> Iterator[str]:
    """Say what was imported for one drive, and whether it is at its ECC limit."""
    counts = imported["pe_cycles"]
    when = f"{counts[0]:,} P/E cycles" if len(counts) == 1 else f"{len(counts):,} P/E counts"
    yield f"Imported {plural(imported['dies'], 'die')} at {when} for {drive.title}."
    if imported["thinned"]:
        yield f"To save room, the dies of {plural(imported['thinned'], 'P/E count')} in between were dropped."
    for reason in drive.judged.reasons:
        if reason.code == ECC_LIMIT:
            yield f"{reason.level}: {reason.text}"
