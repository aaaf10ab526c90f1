"""Asks each source beyond SMART in turn. One that is absent, fails or hangs costs only its own findings."""

from __future__ import annotations

import logging
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from driveagent.agent.config.defaults import Config
from driveagent.agent.source_merge import SourceFindings, amended, enriched, load_bit_errors
from driveagent.agent.state import reading_history, store
from driveagent.agent.state.arrays import load_contents, load_groups, save_storage
from driveagent.agent.state.database import Database, get_fact, set_fact
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.recovery import StateStorage
from driveagent.agent.state.source_states import SOURCE_STATES, SourceState
from driveagent.agent.topology.placement import Survey, with_use_known
from driveagent.agent.topology.survey import Known, survey_host
from driveagent.agent.tracking import ExtraPoll, Tracked, track
from driveagent.collector.reading import Poll
from driveagent.collector.smartctl.devices import device_at
from driveagent.collector.sources.farm_log import gather_farm_logs
from driveagent.collector.sources.interface import Context, KnownDrive, SourceResult, Status
from driveagent.collector.sources.kernel_log import gather_kernel_log
from driveagent.collector.sources.vendor_logs import gather_vendor_logs
from driveagent.collector.sources.workload import gather_workload
from driveagent.collector.topology.block_devices import KernelNames, kernel_names
from driveagent.support.errors import DriveagentError, StateError
from driveagent.support.json_fields import Document
from driveagent.support.process import InterruptedRunError

if TYPE_CHECKING:
    from driveagent.collector.sources.histogram_files import Histogram

Source = Callable[[Mapping[str, Any]], SourceResult]

KERNEL_LOG = "kernel_log"

log = logging.getLogger("driveagent")


class SourceResults(NamedTuple):
    """What the sources beyond SMART found in one poll."""

    # One for each reading, in order, then the others.
    tracked: Sequence[Tracked]
    # By source.
    gathered: Mapping[str, SourceResult]
    survey: Survey

    def evidence(self, drive: str) -> SourceFindings:
        """The signals and the raw data that all sources have for one drive."""
        signals: dict[str, float] = {}
        for each in self.gathered.values():
            signals.update(each.signals.get(drive, {}))
        return SourceFindings(
            signals, {name: each.raw[drive] for name, each in self.gathered.items() if drive in each.raw}
        )


def gather(
    storage: StateStorage, context: Context, poll: Poll, config: Config, extra: ExtraPoll | None = None
) -> SourceResults:
    """Ask every source beyond SMART about the drives of a poll.

    An extra poll reads the kernel's log, the bays and the arrays, and keeps what the others last found.
    """
    # The cycle tracks them again, as a command may change the state while the sources are at work.
    tracked = track(storage.transact(store.load_drives), poll, config.devices, context.now, extra)
    before = storage.transact(lambda state: get_fact(state, SOURCE_STATES))
    memory = {name: each.memory for name, each in before.items()}
    names = {
        subject.id: found
        for subject in map(_known_drive, tracked)
        if (found := kernel_names(context.root / "sys", subject.paths, subject.identity))
    }
    groups, contents = storage.transact(lambda state: (load_groups(state), load_contents(state)))
    unread = {drive.id for drive, reading in tracked if not reading}
    known = Known([drive for drive, _ in tracked], groups, contents, memory, names, unread)
    read = {drive.id for drive, reading in tracked if reading}
    kept = storage.transact(partial(_last_results, states=before, drives=read)) if extra else {}
    switched_off = SourceResult(statuses=[Status("note", "switched off")])
    gathered = {
        name: _run_source(source, memory.get(name, {})) if source else switched_off
        for name, source in _sources(storage, context, tracked, names, poll, config)
        if name == KERNEL_LOG or not extra
    }
    survey, results = survey_host(context, config, known)
    gathered.update(results)
    for name, result in gathered.items():
        for status in result.statuses:
            if status.status == "problem" and status not in before.get(name, SourceState()).statuses:
                log.warning("%s: %s", name.replace("_", " "), status.message)
    return SourceResults(tracked, {**kept, **gathered}, survey)


def merge(
    database: Database, poll: Poll, results: SourceResults, config: Config
) -> tuple[Poll, dict[str, Document]]:
    """The poll with all that was found, and for the telemetry the histograms' summaries by drive id.

    This belongs in the poll's transaction: the journal's cursor must move with the counts that it gave.
    """
    readings, summaries = list(poll.readings), {}
    stored: dict[str, Drive] = {}
    for index, (drive, reading) in enumerate(results.tracked):
        evidence = results.evidence(drive.id)
        summary = load_bit_errors(database, config, drive.id, drive.identity)
        if summary and config.upstream.url:
            summaries[drive.id] = summary
        if index < len(readings):
            readings[index] = with_use_known(readings[index], drive.id, results.survey)
        if reading:
            readings[index] = enriched(reading, evidence, summary)
        elif evidence.signals or summary:
            # As it is stored, and not as this poll found it: the cycle has yet to take that step.
            stored = stored or {each.id: each for each in store.load_drives(database)}
            if drive.id in stored:
                store.save_drives(database, [amended(stored[drive.id], evidence.signals, summary, config)])
    kept = {name: SourceState(each.memory, each.statuses) for name, each in results.gathered.items()}
    set_fact(database, SOURCE_STATES, kept)
    save_storage(database, results.survey.groups, results.survey.contents)
    return poll._replace(readings=tuple(readings)), summaries


def _last_results(
    database: Database, states: Mapping[str, SourceState], drives: Container[str]
) -> dict[str, SourceResult]:
    """What each source last found for these drives, by the source's name.

    The stored signals do not say which source gave them, so they all come first, for newer ones to replace.
    """
    signals = {drive.id: drive.signals for drive in store.load_drives(database) if drive.id in drives}
    raws = {drive: reading_history.latest_raw(database, drive) for drive in signals}
    results = {}
    for name, state in states.items():
        raw = {drive: each[name] for drive, each in raws.items() if name in each}
        results[name], signals = SourceResult(signals, raw, state.memory, state.statuses), {}
    return results


def _run_source(source: Source, memory: Mapping[str, Any]) -> SourceResult:
    """Run one source, and turn its failure into a status for `doctor`."""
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
    return SourceResult(memory=memory, statuses=[status])


def _sources(
    storage: StateStorage,
    context: Context,
    tracked: Sequence[Tracked],
    names: Mapping[str, KernelNames],
    poll: Poll,
    config: Config,
) -> Iterator[tuple[str, Source | None]]:
    """Each source's name and function. One that is switched off has None."""
    settings, subjects = config.sources, list(map(_known_drive, tracked))
    device = partial(device_at, rules=config.devices, poller_memory=poll.memory, sysfs=context.root / "sys")
    standard: dict[str, Source] = {
        "workload": partial(gather_workload, context, subjects, names),
        KERNEL_LOG: partial(gather_kernel_log, context, subjects, names),
        "vendor_logs": partial(gather_vendor_logs, context, subjects, settings),
        "farm_log": partial(gather_farm_logs, context, subjects, config.smartctl.path, device),
    }
    yield from ((name, source if getattr(settings, name) else None) for name, source in standard.items())
    if not (config.bit_errors.drives or config.bit_errors.folder):
        return

    # Most hosts have no histograms, and need not carry their readers.
    from driveagent.agent.state import histograms
    from driveagent.collector.sources.histogram_feeds import fetch_histograms, read_folder

    def keep(owned: Mapping[str, Sequence[Histogram]], source: str) -> None:
        storage.transact(lambda state: [histograms.save(state, *each, source) for each in owned.items()])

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


def _known_drive(tracked: Tracked) -> KnownDrive:
    """A drive as the sources see it."""
    drive, reading = tracked
    paths = () if drive.hidden or drive.absent_scans else (drive.source, *drive.other_sources)
    if reading is None:
        return KnownDrive(drive.id, drive.identity, paths)
    return KnownDrive(drive.id, drive.identity, paths, reading.signals, True, reading.has_farm_log)
