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

HOSTS, DRIVES_A_HOST, DRIVES_AN_ARRAY = 250, 60, 6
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
    return _packed(_poll(sample, host, _drives(sample, host, poll), moment))


def troubled_batch_of(sample: dict[str, Any], host: int, moment: float) -> bytes:
    """One poll of one host, with a tenth of its drives in an array, and an alert on each sick drive."""
    drives = _drives(sample, host, 0)
    members = drives[:DRIVES_AN_ARRAY]
    is_degraded = host % 50 == 0
    is_at_risk = is_degraded or any(each["reasons"] for each in members)
    array = {
        "type": "md",
        "name": "md0",
        "level": "raid5",
        "role": "data",
        "member_state": "online",
        "state": "degraded" if is_degraded else "online",
        "redundancy": 0 if is_degraded else 1,
        "array_level": "warning" if is_at_risk else "ok",
    }
    for each in members:
        each.update(arrays=[array], consequence="data_loss" if is_degraded else "no_redundancy")
    alerts = []
    for each in (each for each in drives if each["reasons"]):
        each["alert"] = each["serial"]
        stated = {
            "id": each["serial"],
            "subject": each["id"],
            "title": each["serial"],
            "opened": timestamp(moment),
        }
        alerts.append({**stated, "level": each["level"], "reasons": each["reasons"]})
    batch = _poll(sample, host, drives, moment)
    batch["present"]["alerts"], batch["tags"]["site"] = alerts, f"s{host // 70}"
    return _packed(batch)


def _drives(sample: dict[str, Any], host: int, poll: int) -> list[dict[str, Any]]:
    """One host's drives at one poll."""
    first = host * DRIVES_A_HOST
    return [_drive(sample["events"][0]["drive"], first + bay, poll) for bay in range(DRIVES_A_HOST)]


def _poll(sample: dict[str, Any], host: int, drives: list[dict[str, Any]], moment: float) -> dict[str, Any]:
    """The batch with a reading of each of these drives."""
    when = timestamp(moment)
    events = [
        {"seq": seq, "type": "reading", "time": when, "drive": {**drive, "last_read": when}}
        for seq, drive in enumerate(drives, int(moment * 1e6))
    ]
    present = {**sample["present"], "seq": events[-1]["seq"], "drives": [each["id"] for each in drives]}
    poll = {**sample["poll"], "time": when}
    return {**sample, **_names(host), "poll": poll, "events": events, "present": present}


def empty_batch_of(sample: dict[str, Any], host: int, is_check_in: bool) -> bytes:
    """A batch of one host with no events and no present: its check-in, or else a heartbeat."""
    envelope = {key: value for key, value in sample.items() if key != "present"}
    return _packed({**envelope, **_names(host), "events": [], **({"check_in": True} if is_check_in else {})})


def _names(host: int) -> dict[str, Any]:
    """The keys of a batch that say which host sent it, and when."""
    names = {"host_id": f"{host:016x}", "host": f"simulated-{host:05}", "instance": f"{host:016x}"}
    return {
        **names,
        "sent": timestamp(time.time()),
        "tags": {"rack": f"r{host // 10}"},
    }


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
