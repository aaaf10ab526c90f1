"""Asks each source beyond SMART in turn. One that is absent, fails or hangs costs only its own findings."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from driveagent.agent import store
from driveagent.agent.config import Config
from driveagent.agent.database import Database, get_fact, set_fact
from driveagent.agent.documents import Document
from driveagent.agent.drive import Drive
from driveagent.agent.evidence import Evidence, amended, enriched, load_bit_errors
from driveagent.agent.keeper import Keeper
from driveagent.agent.tracking import Tracked, track
from driveagent.collector.blocks import kernel_names
from driveagent.collector.errors import DriveagentError, StateError
from driveagent.collector.kernel_log import gather_kernel_log
from driveagent.collector.process import InterruptedRunError
from driveagent.collector.reading import Poll
from driveagent.collector.source import Context, Gathered, Status, Subject
from driveagent.collector.vendor_logs import gather_vendor_logs
from driveagent.collector.workload import gather_workload

if TYPE_CHECKING:
    from driveagent.collector.histogram import Histogram

Source = Callable[[Mapping[str, Any]], Gathered]

log = logging.getLogger("driveagent")


class Harvest(NamedTuple):
    # One for each reading, in order, then the absent.
    tracked: Sequence[Tracked]
    # By source.
    gathered: Mapping[str, Gathered]

    def evidence(self, drive: str) -> Evidence:
        signals: dict[str, float] = {}
        for each in self.gathered.values():
            signals.update(each.signals.get(drive, {}))
        return Evidence(
            signals, {name: each.raw[drive] for name, each in self.gathered.items() if drive in each.raw}
        )


def gather(keeper: Keeper, context: Context, poll: Poll, config: Config) -> Harvest | None:
    """None where the daemon is told to stop."""
    # The cycle tracks them again, as a command may change the state while the sources are at work.
    tracked = track(keeper.transact(store.load_drives), poll, config.devices, context.now)
    before = keeper.transact(partial(get_fact, name="sources", default={}))
    gathered = {}
    for name, source in _sources(keeper, context, tracked, config):
        memory, said = before.get(name, {}).get("memory", {}), before.get(name, {}).get("statuses", [])
        try:
            found = (
                _isolated(source, memory) if source else Gathered(statuses=[Status("note", "switched off")])
            )
        except InterruptedRunError:
            return None
        for status in found.statuses:
            if status.status == "problem" and list(status) not in said:
                log.warning("%s: %s", name.replace("_", " "), status.message)
        gathered[name] = found
    return Harvest(tracked, gathered)


def merge(
    database: Database, poll: Poll, harvest: Harvest, config: Config
) -> tuple[Poll, dict[str, Document]]:
    """The poll with all that was found, and for the telemetry the histograms' summaries by drive id.

    This belongs in the poll's transaction: the journal's cursor must move with the counts that it gave.
    """
    readings, summaries = list(poll.readings), {}
    stored: dict[str, Drive] = {}
    for index, (drive, reading) in enumerate(harvest.tracked):
        evidence = harvest.evidence(drive.id)
        summary = load_bit_errors(database, config, drive.id, drive.identity)
        if summary and config.upstream.url:
            summaries[drive.id] = summary
        if reading:
            readings[index] = enriched(reading, evidence, summary)
        elif evidence.signals or summary:
            # As it is stored, and not as this poll found it: the cycle has yet to take that step.
            stored = stored or {each.id: each for each in store.load_drives(database)}
            if drive.id in stored:
                store.save_drives(database, [amended(stored[drive.id], evidence.signals, summary, config)])
    kept = {
        name: {"memory": dict(each.memory), "statuses": each.statuses}
        for name, each in harvest.gathered.items()
    }
    set_fact(database, "sources", kept)
    return poll._replace(readings=tuple(readings)), summaries


def _isolated(source: Source, memory: Mapping[str, Any]) -> Gathered:
    try:
        return source(memory)
    except (InterruptedRunError, StateError):
        raise
    except DriveagentError as error:
        status = Status("note", str(error))
    except OSError as error:
        status = Status("problem", f"cannot read it: {error.strerror or error}")
    except Exception as error:
        log.debug("a source failed", exc_info=True)
        status = Status("problem", f"internal error: {error!r}; please report it")
    return Gathered(memory=memory, statuses=[status])


def _sources(
    keeper: Keeper, context: Context, tracked: Sequence[Tracked], config: Config
) -> Iterator[tuple[str, Source | None]]:
    """None for one that is switched off."""
    settings, subjects = config.sources, list(map(_subject, tracked))
    names = kernel_names(context.root / "sys", subjects) if settings.workload or settings.kernel_log else {}
    standard: dict[str, Source] = {
        "workload": partial(gather_workload, context, subjects, names),
        "kernel_log": partial(gather_kernel_log, context, subjects, names),
        "vendor_logs": partial(gather_vendor_logs, context, subjects, settings),
    }
    yield from ((name, source if getattr(settings, name) else None) for name, source in standard.items())
    if not (config.bit_errors.drives or config.bit_errors.folder):
        return

    # Most hosts have no histograms, and need not carry their readers.
    from driveagent.agent import histograms
    from driveagent.collector.histogram_feeds import fetch_histograms, read_folder

    def keep(owned: Mapping[str, Sequence[Histogram]], source: str) -> None:
        keeper.transact(lambda state: [histograms.save(state, *each, source) for each in owned.items()])

    if config.bit_errors.drives:
        yield (
            "bit_errors",
            partial(fetch_histograms, context, subjects, config.bit_errors, settings.nvme_path, keep),
        )
    if folder := config.bit_errors.folder:
        listed: list[Drive] = [drive for drive, _ in tracked if not drive.hidden]

        def keep_file(found: Sequence[Histogram], source: str) -> None:
            keep(histograms.owners(listed, found, source), source)

        yield "drop_folder", partial(read_folder, context, subjects, folder, keep_file)


def _subject(tracked: Tracked) -> Subject:
    drive, reading = tracked
    paths = () if drive.hidden or drive.absent_scans else (drive.source, *drive.other_sources)
    return Subject(drive.id, drive.identity, paths, reading.signals if reading else {}, reading is not None)
