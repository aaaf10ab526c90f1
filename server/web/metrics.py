"""/metrics. The gauges come from the database, so every replica gives the same."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from fastapi import APIRouter, Depends, Request, Response
from prometheus_client import CollectorRegistry, Counter, Metric, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import func, select

from driveagent.collector.signals import KINDS
from driveagent.model.verdict import LEVELS
from driveagent.server.fleet import drive_queries, host_queries
from driveagent.server.fleet.daily_sort import fresh_cut_offs
from driveagent.server.jobs.scheduler import jobs_of
from driveagent.server.service import Service
from driveagent.server.storage.tables import alerts, jobs, notices
from driveagent.server.web.access import reader

PREFIX = "driveagent_server_"

router = APIRouter(tags=["monitoring"])


class Counters:
    """The registry of metrics, with the counters of what this replica has done since it started."""

    def __init__(self, service: Service) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(_Fleet(service))
        ProcessCollector(registry=self.registry)
        self._events = Counter(f"{PREFIX}events", "Events received.", ["result"], registry=self.registry)
        self._refusals = Counter(f"{PREFIX}refusals", "Requests refused.", ["status"], registry=self.registry)
        self.count_batch(0, 0, 0)

    def count_batch(self, stored: int, repeated: int, rejected: int) -> None:
        """Counts a batch's events by what became of them."""
        for result, count in (("stored", stored), ("repeated", repeated), ("rejected", rejected)):
            self._events.labels(result).inc(count)

    def count_refusal(self, status: int) -> None:
        """Counts a refused request."""
        self._refusals.labels(status).inc()


class _Fleet(Collector):
    """The gauges of the whole fleet."""

    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        """Reads the gauges from the database, at each scrape."""
        now = self._service.now()
        with self._service.engine.connect() as connection:
            counted = drive_queries.count_levels(connection)
            levels = {
                (kind, level): counted.get((kind, level), 0)
                for kind in (*KINDS, "unknown")
                for level in LEVELS
            }
            yield _gauge("drives", "Drives in service.", ("kind", "level"), levels)

            hosts, silent = host_queries.count_hosts(connection, self._service.config.silent_after, now)
            yield _gauge(
                "hosts",
                "Hosts in service.",
                ("state",),
                {("reporting",): hosts - silent, ("silent",): silent},
            )

            is_firing = alerts.c.resolved.is_(None) & alerts.c.acknowledged.is_(None) & ~alerts.c.duplicate
            firing = list(connection.scalars(select(alerts.c.level).where(is_firing)))
            by_level = {(level,): firing.count(level) for level in drive_queries.ALARMING}
            yield _gauge("alerts", "Open alerts that nobody has acknowledged.", ("level",), by_level)

            cut_offs = {
                (each.kind, each.bundle or ""): each.score for each in fresh_cut_offs(connection, now)
            }
            yield _gauge("cut_off", "The top-p cut-off that agents are given.", ("kind", "bundle"), cut_offs)

            waiting = connection.scalar(select(func.count()).select_from(notices)) or 0
            yield _gauge("notices_waiting", "Notices that Apprise has yet to deliver.", (), {(): waiting})

            # A job that the config no longer has would look as if it were failing.
            wanted = select(jobs).where(jobs.c.task.in_([each.name for each in jobs_of(self._service)]))
            done = {(row.task,): row.succeeded or 0 for row in connection.execute(wanted)}
            yield _gauge("job_success_timestamp_seconds", "When each job last went well.", ("task",), done)


def _gauge(name: str, purpose: str, labels: tuple[str, ...], values: Mapping[Any, float]) -> Metric:
    """A gauge with a value for each tuple of labels."""
    gauge = GaugeMetricFamily(PREFIX + name, purpose, labels=labels)
    for key, value in values.items():
        gauge.add_metric(key, value)
    return gauge


@router.get(
    "/metrics", summary="Metrics for Prometheus", dependencies=[Depends(reader)], response_class=Response
)
def get_metrics(request: Request) -> Response:
    """Returns all metrics in Prometheus's text format."""
    text = generate_latest(request.app.state.counters.registry)
    return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")
