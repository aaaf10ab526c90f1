import json

import pytest

from driveagent.agent.alerts import actions
from driveagent.agent.alerts.notifications import queue_notifications
from driveagent.agent.config.defaults import Channel, Config
from driveagent.agent.config.policy import load_policy
from driveagent.agent.cycle import run_cycle
from driveagent.agent.state import database, outbox, store
from driveagent.agent.state.lookup import find_alerts
from driveagent.collector.reading import Poll
from driveagent.support.clock import DAY, HOUR


class Desk:
    """The cycle on readings made by hand, with what one channel is told. The rules judge alone."""

    def __init__(self, level="warning", with_models=False, channel="webhook", **settings):
        self.config = Config(host="storage-07", notify=(Channel(channel, "hook", level),), **settings)
        self.policy = load_policy(self.config)
        self.policy = self.policy if with_models else self.policy._replace(bundles={})
        self.state, self.now = database.open_scratch(), 20_000 * DAY

    def poll(self, *readings, hours=1, scan_error=None):
        self.now += hours * HOUR
        outcome = run_cycle(self.state, Poll(readings, scan_error), self.policy, self.now)
        self.drives = {drive.identity.serial or drive.source: drive for drive in outcome.drives}
        queue_notifications(self.state, self.config, [*outcome.known, *outcome.drives], self.now)
        told = []
        while items := outbox.take(self.state, "hook", self.now, 1):
            told.append(json.loads(items[0].body))
            outbox.remove(self.state, [items[0].seq])
        return told

    def polls(self, count, *readings, **options):
        return [message for _ in range(count) for message in self.poll(*readings, **options)]

    def ack(self, name, note=None, hours=None):
        for alert in find_alerts(self.state, [name]):
            actions.acknowledge(
                self.state, self.config, alert, self.now, note, hours and self.now + hours * HOUR
            )

    @property
    def alerts(self):
        return store.open_alerts(self.state)


@pytest.fixture
def desk_with():
    return Desk


@pytest.fixture
def desk():
    return Desk()
