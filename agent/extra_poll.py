"""A poll between two scheduled ones, on an event or an order. It reads only the drives that are concerned.

It wakes no disk, casts no vote, and adds no time to a spell of heat or slowness.
"""

from __future__ import annotations

from collections.abc import Collection, Container

from driveagent.agent.config.defaults import Config
from driveagent.agent.config.policy import Policy
from driveagent.agent.poll import Host, PollReport, judge_and_store
from driveagent.agent.state import store
from driveagent.agent.state.database import get_fact
from driveagent.agent.state.drive import SECOND_LOOK
from driveagent.agent.state.facts import POLLER_MEMORY
from driveagent.agent.tracking import ExtraPoll
from driveagent.agent.views.summary import tally
from driveagent.collector.topology.block_devices import KernelNames, kernel_names
from driveagent.collector.watch.changes import Change

# A drive that hangs must not hold up the news of it for long.
EXTRA_POLL_TIMEOUT = 20
# For how long a drive that does not answer is looked at again and again. Then the scheduled polls go on.
UNSETTLED_FOR = 2 * SECOND_LOOK


def poll_drives(host: Host, config: Config, policy: Policy, concerned: Container[str]) -> PollReport:
    """Run an extra poll of the drives with these ids, of any new drive and of the arrays, and store it."""
    storage, started = host.storage, host.clock.elapsed()
    drives = storage.transact(store.visible_drives)
    memory = storage.transact(lambda state: get_fact(state, POLLER_MEMORY))
    present = (drive for drive in drives if not drive.absent_scans)
    others = [(each.source, *each.other_sources) for each in present if each.id not in concerned]
    settings = config.polling._replace(timeout=min(config.smartctl.timeout, EXTRA_POLL_TIMEOUT))
    poll, left = host.poller.poll_except(others, settings, memory, host.keep_going)
    if poll.scan_error:
        # A broken smartctl is for the scheduled polls to report.
        return PollReport(tally(drives), poll.scan_error)
    outcome = judge_and_store(host, config, policy, poll, ExtraPoll(concerned, left), started)
    troubled = {each.id for each in drives if each.trouble_since is not None and each.id not in concerned}
    unsettled = [
        drive.id
        for drive in outcome.drives
        if drive.state == "unreadable" and drive.trouble_since is not None and drive.id not in troubled
        if abs(host.clock.now() - drive.trouble_since) < UNSETTLED_FOR
    ]
    return PollReport(tally(outcome.drives), unsettled=unsettled)


def poll_for_changes(
    host: Host, config: Config, policy: Policy, changes: Collection[Change], unsettled: Collection[str]
) -> PollReport | None:
    """Run an extra poll for these changes. None where that is only errors on other devices than drives."""
    names, concerned = {change.name for change in changes}, set(unsettled)
    for drive in host.storage.transact(store.visible_drives):
        paths = (drive.source, *drive.other_sources)
        found = kernel_names(host.poller.sysfs, paths, drive.identity) or KernelNames((), ())
        if names & {*found.disks, *found.aliases, *(path.removeprefix("/dev/") for path in paths)}:
            concerned.add(drive.id)
    if not concerned and all(change.kind == "error" for change in changes):
        return None
    return poll_drives(host, config, policy, concerned)
