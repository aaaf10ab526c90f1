"""Batches as agents send them, for a fleet of simulated drives."""

from __future__ import annotations

import gzip
import json
import random
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

from driveagent.support.clock import timestamp
from simulator.agent import SimulatedAgent
from simulator.drives import Drive

DRIVES_A_HOST = 60
# The share of drives at warning or critical, which is several times a real fleet's.
SICK_SHARE = 0.02


def real_batch(folder: Path) -> dict[str, Any]:
    """What a real agent sends for one simulated disk with 18 attributes, after a day of history."""
    bodies = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            bodies.append(json.loads(gzip.decompress(self.rfile.read(int(self.headers["Content-Length"])))))
            self.send_response_only(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as receiver:
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        upstream = {"url": f"http://127.0.0.1:{receiver.server_port}"}
        agent = SimulatedAgent(folder, [Drive("SIM00001", "/dev/sda")], time.time(), upstream=upstream)
        agent.poll()
        agent.poll(after_hours=24)
        receiver.shutdown()
    return dict(bodies[-1])


def batch_of(sample: dict[str, Any], host: int, poll: int, moment: float) -> bytes:
    """One poll of one host. Each drive has its own counters, so it compresses no better than a real one."""
    when, events, listed = timestamp(moment), [], []
    for bay in range(DRIVES_A_HOST):
        drive = _drive(sample["events"][0]["drive"], host * DRIVES_A_HOST + bay, poll)
        listed.append(drive["id"])
        seq = int(moment * 1e6) + bay
        events.append({"seq": seq, "type": "reading", "time": when, "drive": {**drive, "last_read": when}})
    batch = {**sample, **_names(host), "poll": {**sample["poll"], "time": when}, "events": events}
    batch["present"] = {**sample["present"], "seq": seq, "drives": listed}
    return _packed(batch)


def empty_batch_of(sample: dict[str, Any], host: int, is_check_in: bool) -> bytes:
    """A batch of one host with no events and no present: its check-in, or else a heartbeat."""
    envelope = {key: value for key, value in sample.items() if key != "present"}
    return _packed({**envelope, **_names(host), "events": [], **({"check_in": True} if is_check_in else {})})


def _names(host: int) -> dict[str, Any]:
    """The keys of a batch that say which host sent it, and when."""
    names = {"host_id": f"{host:016x}", "host": f"simulated-{host:05}", "instance": f"{host:016x}"}
    return {**names, "sent": timestamp(time.time()), "tags": {"rack": f"r{host // 10}"}}


def _packed(batch: dict[str, Any]) -> bytes:
    """The batch as an agent puts it on the wire."""
    return gzip.compress(json.dumps(batch, separators=(",", ":")).encode(), 6)


def _drive(sample: dict[str, Any], number: int, poll: int) -> dict[str, Any]:
    """The sample's drive with the serial number, counters and level of the drive with this number."""
    chance = random.Random(number)

    def varied(value: Any) -> Any:
        return type(value)(value * chance.uniform(0.5, 1.5)) + poll if value else value

    serial, is_sick = f"SIM{chance.getrandbits(20):05X}{number:07}", chance.random() < SICK_SHARE
    score = chance.uniform(0.02, 0.6) if is_sick else chance.uniform(0, 0.005)
    level = "ok" if not is_sick else "critical" if score > 0.25 else "warning"
    reason = {"code": "pending_sectors", "text": "pending sectors 0 → 16 in 3 days", "level": level}
    attributes = {key: {**row, "raw": varied(row["raw"])} for key, row in sample["raw"]["attributes"].items()}
    return {
        **sample,
        "id": f"{sample['model']}_{serial}",
        "serial": serial,
        "wwn": f"0x5000c500{chance.getrandbits(32):08x}",
        "level": level,
        "risk": score,
        "score": score,
        "reasons": [{**reason, "predicted": True}] if is_sick else [],
        "signals": {name: varied(value) for name, value in sample["signals"].items()},
        "raw": {**sample["raw"], "attributes": attributes},
    }
