"""A server and its hosts, each with the real agent and simulated drives, on one clock that the test moves."""

import json
import shutil
import zlib
from contextlib import closing, suppress
from functools import cache

from sqlalchemy import select

from driveagent.agent.config.defaults import Config
from driveagent.agent.config.load import load_config
from driveagent.agent.config.policy import load_policy
from driveagent.agent.delivery import DeliveryError
from driveagent.agent.delivery.upstream import deliver_events
from driveagent.agent.orders import carry_out_orders
from driveagent.agent.poll import Host, poll_and_commit
from driveagent.agent.state import store
from driveagent.agent.state.database import reading_state
from driveagent.agent.state.recovery import StateStorage
from driveagent.collector.reading import Poll
from driveagent.collector.reports.parse import parse_report
from driveagent.collector.smartctl.poller import Poller
from driveagent.collector.task_runner import TaskRunner
from driveagent.server.storage import tables
from driveagent.server.storage.database import writing
from simulator.agent import SimulatedAgent
from simulator.daemon import SimulatedClock
from simulator.drives import Drive, at
from simulator.reports import report
from simulator.server import free_port
from simulator.world import load_world
from tests.server.harness import HOUR, NOON


def _read(path, printed):
    output = json.dumps(printed)
    return parse_report(output, path)._replace(output=zlib.compress(output.encode()))


class QuickPoller(Poller):
    """Reads the simulated reports without starting a process for each."""

    def __init__(self, host):
        super().__init__(host.sysfs)
        self._host = host

    def poll(self, *_):
        world, now = load_world(str(self._host.folder)), self._host.now
        return Poll(
            tuple(_read(path, report(drive, world.hours(now))) for path, drive, _ in world.attached(now))
        )


@cache
def _policy():
    return load_policy(Config())


class Machine:
    def __init__(self, site, name, token, **settings):
        self.site, self.name, self.settings = site, name, settings
        self.folder = site.folder / f"machine-{len(site.machines)}"
        self.agent = SimulatedAgent(self.folder, (), NOON)
        (self.folder / "token").write_text(token)
        # The condition of each drive that it has, by serial number.
        self.drives, self.skew, self.is_cut_off, self._paths = {}, 0, False, {}

    def configure(self):
        url = f"http://127.0.0.1:{free_port()}" if self.is_cut_off else self.site.fleet.url
        self.agent.configure(host=self.name, upstream={"url": url, "token_file": "token"}, **self.settings)
        self.agent.host.create(self.agent.host.folder, self._simulated(), self.site.fleet.now + self.skew)

    def poll(self):
        self.configure()
        if self.site.runs_daemons:
            self.agent.poll()
            return
        config, clock = load_config(str(self.agent.config)), SimulatedClock(self.agent.host, 0)
        config.state_dir.mkdir(exist_ok=True)
        with closing(StateStorage(config.state_dir)) as storage:
            host = Host(storage, QuickPoller(self.agent.host), TaskRunner(), clock, lambda: True, False)
            poll_and_commit(host, config, _policy())
            with suppress(DeliveryError):
                deliver_events(storage, config, clock)
                if carry_out_orders(host, config, _policy()):
                    deliver_events(storage, config, clock)

    def lose_state(self):
        shutil.rmtree(self.agent.state_dir, ignore_errors=True)

    def reinstall(self):
        """Another state directory gives another host id, as a new /etc/machine-id does."""
        self.agent.state_dir = self.agent.state_dir.with_name(f"{self.agent.state_dir.name}-new")

    def levels(self):
        with reading_state(self.agent.state_dir) as state:
            return {each.identity.serial: each.verdict.level for each in store.visible_drives(state)}

    def alerts(self):
        with reading_state(self.agent.state_dir) as state:
            return [each for each in store.open_alerts(state).values() if each.level != "watch"]

    def _simulated(self):
        for serial, condition in self.drives.items():
            kind, number = "nvme" if serial.startswith("N") else "hdd", len(self._paths)
            path = f"/dev/nvme{number}" if kind == "nvme" else f"/dev/sd{chr(ord('a') + number)}"
            hours = 20_000 + int(self.site.fleet.now - NOON) // HOUR
            path = self._paths.setdefault(serial, path)
            yield Drive(serial, path, kind, (at(**condition),), power_on_hours=hours)


class Site:
    """Its receivers are never sent to, so the notifications stay in the server's queue."""

    def __init__(self, make_fleet, folder, runs_daemons=False, **settings):
        (folder / "urls").write_text("json://127.0.0.1:1/never")
        self.fleet = make_fleet(notify={"apprise_file": "urls"}, **settings)
        self.folder, self.runs_daemons, self.machines = folder, runs_daemons, []
        self._token = self.fleet.json("token", "create", "hosts")["token"]

    def add(self, name, *serials, token=None, **settings):
        """A serial number that starts with N is an NVMe drive's."""
        self.machines.append(machine := Machine(self, name, token or self._token, **settings))
        machine.drives = {serial: {} for serial in serials}
        return machine

    def poll(self, times=1, *machines):
        for _ in range(times):
            self.fleet.now += HOUR
            for machine in machines or self.machines:
                machine.poll()

    def told(self):
        """The notifications since the last call."""
        with writing(self.fleet.service.engine) as connection:
            rows = connection.execute(select(tables.notices).order_by(tables.notices.c.number)).all()
            connection.execute(tables.notices.delete())
        return rows

    def titles(self):
        return [each.title for each in self.told()]

    def drives(self, **query):
        return {each["serial"]: each for each in self.fleet.items("drives", **query)}

    def drive(self, serial):
        return self.fleet.get(f"drives/{self.drives(q=serial)[serial]['id']}")

    def act(self, serial, action, **body):
        self.fleet.act(f"drives/{self.drive(serial)['id']}/{action}", **body)

    def back_up(self):
        with self.fleet.service.engine.connect() as connection:
            return {
                table: [row._asdict() for row in connection.execute(select(table))]
                for table in tables.metadata.sorted_tables
            }

    def restore(self, backup):
        with writing(self.fleet.service.engine) as connection:
            for table, rows in backup.items():
                connection.execute(table.delete())
                if rows:
                    connection.execute(table.insert(), rows)
