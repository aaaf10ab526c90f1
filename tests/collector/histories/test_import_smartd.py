import bz2
import gzip
import lzma
import time
from datetime import datetime, timezone

import pytest

from driveagent.collector.histories import smartd_log
from driveagent.collector.histories.smartd_log import is_about, parse_name, read_log, reading_from_line
from driveagent.collector.reading import Identity, Reading
from driveagent.support.errors import InputError
from simulator.drives import Drive, at

DAY = 86400
DISK = Drive("Z-1", "/dev/sda", script=(at(reallocated_sectors=8),))
ATA_LOG = "attrlog.ST4000DM000_1F2168-Z_1.ata.csv"


def write_log(folder, name, days, groups):
    """Two lines a day, the last 12 hours ago. `groups` gives a line's values from its age in days."""
    folder.mkdir(exist_ok=True)
    ages = [half / 2 for half in range(2 * days, 0, -1)]
    stamps = (time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(time.time() - age * DAY)) for age in ages)
    (folder / name).write_text("".join(f"{stamp};{groups(age)}\n" for stamp, age in zip(stamps, ages)))
    return folder / name


def ata(pending=0, reallocated=8):
    return (
        f"\t5;100;{reallocated};\t9;77;19000;\t188;100;{3 * 0x1_0001_0001};"
        f"\t194;31;{17 << 32 | 31};\t197;100;{pending};"
    )


def past(agent, serial):
    return agent.json("history", serial)["readings"]


def test_trends_work_on_the_first_day_and_a_repeat_changes_nothing(make_agent, tmp_path):
    agent = make_agent([DISK], models={"hdd": "none"})
    agent.poll()
    assert agent.drives()["Z-1"]["level"] == "ok"
    write_log(tmp_path / "logs", ATA_LOG, 400, lambda age: ata(reallocated=0 if age > 10 else 8))
    write_log(tmp_path / "logs", "attrlog.OLD_DISK-GONE1.ata.csv", 3, lambda age: ata())

    done = agent.ctl("import-smartd", str(tmp_path / "logs"))
    assert (done.returncode, "119 days added" in done.stdout, "Left out 1 log" in done.stdout) == (
        0,
        True,
        True,
    )
    readings = past(agent, "Z-1")
    expected = {
        "reallocated_sectors": 0,
        "command_timeouts": 3,
        "temperature_celsius": 31,
        "crc_errors": None,
    }
    assert readings[0]["signals"].items() >= expected.items()
    assert "0 days added" in agent.ctl("import-smartd", str(tmp_path / "logs")).stdout
    assert past(agent, "Z-1") == readings

    agent.poll()
    assert agent.drives()["Z-1"]["reasons"][0]["text"].startswith("reallocated sectors 0 → 8, last grew 1")


def test_trouble_that_is_long_over_sends_no_alert(make_agent, tmp_path):
    told = tmp_path / "told"
    agent = make_agent(
        [DISK], models={"hdd": "none"}, notify=[{"type": "command", "command": ["touch", str(told)]}]
    )
    agent.poll()
    file = write_log(tmp_path / "logs", ATA_LOG, 100, lambda age: ata(pending=500 * (60 < age < 70)))
    assert agent.ctl("import-smartd", str(file)).returncode == 0
    agent.poll()
    assert any(each["signals"]["pending_sectors"] == 500 for each in past(agent, "Z-1"))
    assert (agent.json("alerts", "--all")["alerts"], told.exists()) == ([], False)


def test_scsi_and_nvme_logs_are_read_and_damaged_lines_are_counted(make_agent, tmp_path):
    agent = make_agent([Drive("SAS1", "/dev/sda", "sas"), Drive("FLASH1", "/dev/nvme0", "nvme")])
    agent.poll()
    scsi = "\tread-gb-processed;12.500;\tread-total-unc-errors;2;\twrite-total-unc-errors;1;\ttemperature;30;"
    nvme = "\ttemperature;41;\tpercentage-used;2;\tdata-units-written;1000;\tmedia-errors;0;"
    write_log(tmp_path / "logs", "attrlog.SEAGATE-ST8000NM0075-SAS1.scsi.csv", 5, lambda age: scsi)
    file = write_log(
        tmp_path / "logs", "attrlog.SAMSUNG_MZQL23T8HCLS-FLASH1-n1.nvme.csv", 5, lambda age: nvme
    )
    file.write_text(f"2020-01-01 00:00:00;\ttempera{chr(0) * 99}\n{file.read_text()}2020-01-01 00:0")

    files = agent.json("import-smartd", str(tmp_path / "logs"))["files"]
    assert [(each["days_added"], each["damaged_lines"]) for each in files] == [(5, 2), (5, 0)]
    expected = {"reported_uncorrectable": 3, "read_bytes": 12_500_000_000, "temperature_celsius": 30}
    assert past(agent, "SAS1")[0]["signals"].items() >= expected.items()
    expected = {"wear_percent": 2, "written_bytes": 512_000_000, "media_errors": 0, "spare_percent": None}
    assert past(agent, "FLASH1")[0]["signals"].items() >= expected.items()


def test_each_bad_path_gets_one_line_and_the_good_one_is_still_imported(make_agent, tmp_path):
    agent = make_agent([DISK])
    agent.poll()
    good = write_log(tmp_path / "good", ATA_LOG, 2, lambda age: ata())
    paths = {
        write_log(
            tmp_path / "bad", ATA_LOG, 2, lambda age: "\t5;100;1.2E+10;"
        ): "no line is as smartd writes it",
        write_log(tmp_path / "bad", "attrlog.X-Y.ata.csv", 2, lambda age: ata()): "about no drive",
        agent.config: "its name tells no drive",
        agent.state_dir: "holds no attribute log",
        tmp_path / "nothing": "does not exist",
    }
    done = agent.ctl("import-smartd", *map(str, paths), str(good))
    assert (done.returncode, "2 days added" in done.stdout) == (3, True)
    assert [why in line for why, line in zip(paths.values(), done.stderr.splitlines())] == [True] * 5


def test_rotated_logs_give_the_same_history_as_one_file(make_agent, tmp_path):
    agent = make_agent([DISK])
    agent.poll()
    file = write_log(tmp_path / "logs", ATA_LOG, 21, lambda age: ata(pending=int(100 - 2 * age)))
    whole = read_log(file, "ata", 0, time.time() // DAY * DAY, False).days
    lines = file.read_bytes().splitlines(keepends=True)
    packers = {
        ATA_LOG.replace(".csv", ".5.csv.gz"): gzip.compress,
        f"{ATA_LOG}-20260301.xz": lzma.compress,
        f"{ATA_LOG}.10.bz2": bz2.compress,
        f"{ATA_LOG}.2.gz": gzip.compress,
        f"{ATA_LOG}.1": bytes,
        ATA_LOG: bytes,
    }
    # Seven lines each, so that some days are split between two files.
    for number, (name, pack) in enumerate(packers.items()):
        file.with_name(name).write_bytes(pack(b"".join(lines[7 * number : 7 * number + 7])))

    done = agent.ctl("import-smartd", str(file.parent))

    assert (done.returncode, f"{len(whole)} days added from 6 logs" in done.stdout) == (0, True)
    assert [each["signals"]["pending_sectors"] for each in past(agent, "Z-1")[:-1]] == [
        int(line.split(";")[-2]) for _, line in whole
    ]


@pytest.mark.parametrize(
    ("pack", "message"),
    [
        (lambda log: gzip.compress(log)[:-20], "cut short or damaged, so gzip"),
        (lambda log: gzip.compress(log)[:10] + log, "cut short or damaged, so gzip"),
        (lambda log: lzma.compress(log)[:12] + log, "cut short or damaged, so xz"),
        (lambda log: b"BZh" + log, "cut short or damaged, so bzip2"),
        (lambda log: b"\x04\x22\x4d\x18" + log, "packed with lz4, .*; unpack it first"),
        (lambda log: gzip.compress(log * 100), "larger than the limit"),
    ],
)
def test_a_log_that_cannot_be_unpacked_is_refused_with_the_cause(tmp_path, monkeypatch, pack, message):
    monkeypatch.setattr(smartd_log, "FILE_LIMIT_BYTES", 10_000)
    file = write_log(tmp_path, ATA_LOG, 5, lambda age: ata())
    file.write_bytes(pack(file.read_bytes()))

    with pytest.raises(InputError, match=message):
        read_log(file, "ata", 0, time.time(), False)


@pytest.fixture
def new_york(monkeypatch):
    monkeypatch.setenv("TZ", "EST5EDT,M3.2.0,M11.1.0")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("is_utc", "expected"), [(False, ["11-02 02:00", "11-03 03:00"]), (True, ["11-01 22:00", "11-02 22:00"])]
)
def test_times_are_local_through_a_change_of_the_clocks_unless_said_to_be_utc(
    tmp_path, new_york, is_utc, expected
):
    file = tmp_path / ATA_LOG
    file.write_text(f"2025-11-01 22:00:00;{ata()}\r\n2025-11-02 22:00:00;{ata()}\r\n", encoding="utf-16")
    days = read_log(file, "ata", 1.7e9, 1.8e9, is_utc).days
    assert [
        datetime.fromtimestamp(moment, timezone.utc).strftime("%m-%d %H:%M") for moment, _ in days
    ] == expected


def test_an_attribute_in_other_units_is_left_out_and_not_misread():
    attributes = {
        "5": {"name": "Reallocated_Sector_Ct", "raw": 2},
        "9": {"name": "Power_On_Hours", "raw": 6000},
    }
    signals = {"reallocated_sectors": 2, "power_on_hours": 100}
    latest = Reading(
        "", "active", Identity(kind="hdd", protocol="ata"), signals, raw={"attributes": attributes}
    )
    assert reading_from_line("2025-01-01 00:00:00;\t5;99;1;\t9;99;5000;", latest).signals == {
        "reallocated_sectors": 1
    }


def test_a_serial_number_alone_does_not_make_a_log_a_drives(tmp_path):
    name = parse_name(tmp_path / ATA_LOG)
    assert is_about(name, Identity("ST4000DM000-1F2168", "Z-1", protocol="ata"))
    assert not is_about(name, Identity("WDC WD40EFRX", "Z-1", protocol="ata"))
