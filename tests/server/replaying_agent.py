"""The real daemon, polling once a day, with recorded rows in place of smartctl.

python -m tests.server.replaying_agent CONFIG ROWS.csv
"""

import sys
from datetime import datetime, time, timezone
from pathlib import Path

from driveagent.agent import daemon
from driveagent.collector.histories.backblaze import reading_from_columns
from driveagent.collector.histories.daily_csv import read_daily_file
from driveagent.collector.reading import Poll
from driveagent.collector.smartctl.poller import Poller
from driveagent.support.clock import Clock


class RecordedDay(Clock, Poller):
    def __init__(self, day, rows, empty_root):
        super().__init__(empty_root / "sys")
        self._day, self._rows = day, [row for row in rows if row.day == day]

    def now(self):
        return datetime.combine(self._day, time(12), timezone.utc).timestamp()

    def poll(self, *_, **__):
        return Poll(tuple(reading_from_columns(row.identity, row.columns) for row in self._rows))


if __name__ == "__main__":
    rows = read_daily_file(Path(sys.argv[2])).rows
    days = [RecordedDay(day, rows, Path(sys.argv[1]).parent) for day in sorted({row.day for row in rows})]
    sys.exit(max(daemon.main(["--config", sys.argv[1], "--once"], day, day) for day in days))
