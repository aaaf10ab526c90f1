"""All that `status`, `doctor` and the metrics tell of a host, read from the state at one moment."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from driveagent.agent.config.defaults import Config
from driveagent.agent.state import outbox, store
from driveagent.agent.state.alert import Alert
from driveagent.agent.state.database import Database, get_fact
from driveagent.agent.state.directory import FILE_NAME, active_folder
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.facts import METRICS_PROBLEM, REFUSED_BUNDLES
from driveagent.agent.state.mutes import Mutes, load_mutes
from driveagent.agent.views.summary import worst_alerts_first, worst_first
from driveagent.model.news import HOST


class Receiver(NamedTuple):
    """The server or a notification channel, with its last delivery and its queue."""

    name: str
    delivery: store.Delivery
    backlog: outbox.Backlog


class HostStatus(NamedTuple):
    last_poll: store.LastPoll
    drives: list[Drive]
    # The open ones by subject, worst first.
    alerts: Mapping[str, Alert]
    mutes: Mutes
    receivers: list[Receiver]
    dropped: int
    # What is wrong with the agent itself. Only those of `last_poll` make its verdicts doubtful.
    problems: tuple[str, ...]
    # The one among them on writing the metrics.
    metrics_problem: str | None

    @property
    def host_alerts(self) -> list[Alert]:
        """The open alerts about the host or its arrays, rather than about one drive."""
        return [alert for subject, alert in self.alerts.items() if subject.startswith(HOST)]


def read_host_status(state: Database, config: Config, now: float) -> HostStatus | None:
    """Read the host's status from the state. Return None before the first poll."""
    if (last_poll := store.load_last_poll(state)) is None:
        return None
    names = outbox.receiver_names(config)
    refused = get_fact(state, REFUSED_BUNDLES).values() if config.upstream.accept_bundles else ()
    metrics_problem = get_fact(state, METRICS_PROBLEM) if config.metrics.textfile else None
    drives = worst_first(store.visible_drives(state))
    alerts = worst_alerts_first(store.open_alerts(state).values(), drives)
    return HostStatus(
        last_poll=last_poll,
        drives=drives,
        alerts={alert.subject: alert for alert in alerts},
        mutes=load_mutes(state, now),
        receivers=[
            Receiver(name, store.load_delivery(state, name), outbox.backlog(state, name)) for name in names
        ],
        dropped=get_fact(state, outbox.DROPPED),
        problems=(
            *last_poll.problems,
            *storage_problems(config),
            *(entry.cause for entry in refused),
            *filter(None, [metrics_problem]),
        ),
        metrics_problem=metrics_problem,
    )


def storage_problems(config: Config) -> Iterator[str]:
    """Yield a sentence if the state is in its fallback folder, and one for each damaged file set aside."""
    home = config.state_dir
    if (active := active_folder(home)) != home:
        yield (
            f"{home} cannot be written: its disk is full, read-only or failing. Monitoring goes on from "
            f"{active}, which a reboot would lose."
        )
    for folder in {home, active}:
        for file in sorted(folder.glob(f"{FILE_NAME}.damaged-*[0-9]")):
            yield f"The state was damaged, and set aside as {file}. Check that disk, then move the file away."
