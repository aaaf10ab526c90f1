import random
import subprocess
import sys
import threading
import time
from contextlib import suppress

import pytest

from driveagent.collector.histories.smartd_log import read_log, reading_from_line
from driveagent.collector.reading import Identity, Reading
from driveagent.collector.sources.bit_errors import summarize
from driveagent.collector.sources.histogram_files import parse_histograms
from driveagent.collector.sources.kernel_messages import classify
from driveagent.collector.sources.nvme_cli import uuid_index
from driveagent.collector.sources.vendor_pages import VENDOR_LOGS, vendor_signals
from driveagent.collector.task_runner import TaskRunner
from driveagent.support.errors import InputError
from driveagent.support.process import InterruptedRunError
from simulator.agent import PROJECT
from simulator.drives import Drive, at

FLASH = Drive("FLASH1", "/dev/nvme0", "nvme", (at(vendor_log="ocp", mount="/srv", requests_per_second=70),))
SPLICES = (
    b"",
    b"-",
    b"1e999",
    b"9" * 5000,
    b"\0",
    b"\xff",
    b'"',
    b";",
    b",",
    b"\n",
    b"{",
    b"[]",
    b"null",
    b"\\ud800",
)


def mutations(sample, count=1500):
    noise = random.Random(7)
    for _ in range(count):
        data = bytearray(sample)
        for _ in range(noise.randint(1, 3)):
            start = noise.randrange(len(data) + 1)
            data[start : start + noise.choice((0, 1, 1, 4))] = noise.choice((*SPLICES, noise.randbytes(1)))
        yield bytes(data)


def test_every_source_reaches_the_window_a_model_the_metrics_and_the_telemetry(
    make_agent, histogram_file, journal, receiver, bare_model, tmp_path
):
    agent = make_agent(
        [FLASH],
        models={"nvme": bare_model("kernel_io_errors__delta_7d")},
        metrics={"textfile": str(tmp_path / "drives.prom")},
        upstream={"url": receiver.url},
    )
    agent.host.log_kernel("Linux version 6.1.0")
    agent.poll()
    agent.ctl("import-bec", histogram_file({"0": [0] * 48 + [6]}))
    log = tmp_path / "attrlog.SAMSUNG_MZQL23T8HCLS-FLASH1.nvme.csv"
    log.write_text(time.strftime("%F %T;\tpercentage-used;1;\n", time.localtime(time.time() - 9 * 86400)))
    agent.ctl("import-smartd", str(log))
    agent.host.log_kernel("I/O error, dev nvme0n1, sector 8")
    agent.poll(after_hours=1)

    expected = {"bec_48_63": 6, "write_amplification": 2.5, "kernel_io_errors": 1, "io_per_second": 70}
    assert agent.json("history", "FLASH1")["readings"][-1]["signals"].items() >= expected.items()
    assert agent.drives()["FLASH1"]["risk"] == pytest.approx(0.6)
    lines = (tmp_path / "drives.prom").read_text().splitlines()
    metrics = {line.partition("{")[0]: line.split()[-1] for line in lines}
    assert {name: float(metrics[f"driveagent_drive_{name}"]) for name in expected} == expected
    sent = {event["type"]: event for event in sorted(receiver.events, key=lambda event: event["seq"])}
    drive = sent["reading"]["drive"]
    assert drive["signals"].items() >= expected.items()
    assert drive["raw"]["bit_errors"]["dies"][0]["bins"][3] == 6
    assert drive["raw"]["workload"]["mounts"][0]["path"] == "/srv"
    assert drive["raw"]["vendor_logs"]["ocp"]["dies"] == 128
    assert drive["raw"]["kernel_log"]["message"] == "I/O error, dev nvme0n1, sector 8"
    assert [each["signals"] for each in sent["history"]["readings"]] == [{"wear_percent": 1}]


@pytest.mark.parametrize("is_off", [False, True], ids=["nothing to read", "switched off"])
def test_an_unused_source_loads_no_library_and_starts_no_program(make_agent, doctor, is_off):
    off = dict.fromkeys(("workload", "kernel_log", "vendor_logs"), False)
    agent = make_agent([FLASH], sources=off) if is_off else make_agent([Drive("DISK1", "/dev/sda")])
    _, *command = agent.daemon_command(agent.host.now, "--once")
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *command], cwd=PROJECT, capture_output=True, text=True
    )
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "sqlite3" in imported
    assert imported.isdisjoint({"psutil", "systemd", "csv", "decimal"})
    assert agent.host.nvme_calls() == []
    assert doctor(agent, "workload").startswith("note: ")


def test_a_read_that_hangs_is_given_up_and_not_piled_upon():
    tasks, release = TaskRunner(), threading.Event()
    with pytest.raises(TimeoutError, match="took longer"):
        tasks.call("share", release.wait, 0.05)
    with pytest.raises(TimeoutError, match="still hangs"):
        tasks.call("share", release.wait, 0.05)
    assert tasks.call("other", lambda: 1, 60) == 1
    with pytest.raises(InterruptedRunError):
        TaskRunner(lambda: False).call("share", release.wait, 60)
    release.set()


@pytest.mark.parametrize(
    "sample",
    [
        b'{"serial": "A", "pe_cycles": 8, "frame_bytes": 4096, "dies": {"0": [9, 0, 3], "1": [5, 1]}}',
        b"serial,pe_cycles,die,bit_errors,frames\nA,8,0,0,9\nA,8,1,2,3\nA,9,1,70,1\n",
    ],
    ids=["json", "csv"],
)
def test_a_damaged_histogram_is_read_or_refused_in_one_line(sample):
    outcomes = set()
    for data in mutations(sample):
        try:
            outcomes.add(bool(summarize(parse_histograms(data, "f"))))
        except InputError as error:
            assert str(error).startswith("f:") and len(str(error)) < 400
            outcomes.add(False)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("protocol", "groups"),
    [
        ("ata", b"\t5;100;8;\t194;31;31;"),
        ("scsi", b"\tread-gb-processed;1.5;"),
        ("nvme", b"\tmedia-errors;3;"),
    ],
)
@pytest.mark.slow
def test_a_damaged_smartd_log_gives_only_believable_numbers(tmp_path, protocol, groups):
    file = tmp_path / "log"
    file.write_bytes(b"\n".join(mutations(b"2025-03-09 02:30:00;" + groups, 3000)))
    known = {"reallocated_sectors": 8, "read_bytes": 1, "media_errors": 1}
    raw = {"attributes": {"5": {"name": "Reallocated_Sector_Ct", "raw": 8}}}
    latest = Reading("", "active", Identity(kind="hdd", protocol=protocol), known, raw=raw)
    values = []
    for line in file.read_bytes().splitlines()[:800]:
        file.write_bytes(line)
        with suppress(InputError):
            for _, text in read_log(file, protocol, 1e9, 4e9, False).days:
                values += reading_from_line(text, latest).signals.values()
    assert values and all(0 <= value < 2**63 for value in values)


def test_random_pages_and_messages_break_nothing():
    noise = random.Random(3)
    guid = (0xAFD514C97C6F4F9CA4F2BFEA2810AFC5).to_bytes(16, "little")
    for _ in range(300):
        page = b"\xab" + noise.randbytes(11) + b"\xac" + noise.randbytes(483) + guid
        for log in VENDOR_LOGS:
            assert all(0 <= value < 2**63 for value in vendor_signals(log.decode(page), 10**12).values())
            assert log.decode(page[: noise.randrange(512)]) is None
            assert uuid_index(page, log.uuid) == 0
    messages = mutations(b"sd 1:0:0:0: [sda] tag#6 Sense Key : Medium Error [current]")
    events = [classify(data.decode(errors="replace")) for data in messages]
    assert {event and event.kind for event in events} == {None, "sense"}
