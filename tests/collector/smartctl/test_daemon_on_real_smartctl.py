"""The daemon on scripted drives, as the real smartctl 7.2, 7.3 and 7.4 read them."""

import re

import pytest

from simulator.scripted.agent import ScriptedAgent
from simulator.scripted.drives import Farm, Nvme, Sas, Sata, SelfTest, SmartArray
from simulator.scripted.host import VERSIONS, disk_names
from simulator.scripted.situations import SITUATIONS, UNKNOWN_BRIDGE

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("version", VERSIONS)]

SILENT = "^$"
DEAD = ("unreadable", "warning", "did not identify itself")
# After three polls of a drive that was healthy before: its state, its level, and its reasons and notes.
EXPECTED = {
    "sata-healthy": ("active", "ok", SILENT),
    "sata-ssd": ("active", "ok", SILENT),
    "sata-idle": ("active", "ok", SILENT),
    "sata-failing": ("active", "critical", "is failing: reallocated"),
    "sata-logged-errors": ("active", "warning", "uncorrectable errors 0 → 7.*error log: 7"),
    "sata-device-faults": ("active", "warning", "device faults in the error log 0 → 4 .* 0 → 6,807"),
    "sata-old-device-faults": ("active", "ok", "^failed commands in the drive's error log: 9$"),
    "sata-interface-errors": ("active", "watch", "^interface errors.*check the cable"),
    "sata-unknown-commands": ("active", "ok", "^failed commands in the drive's error log: 9$"),
    "sata-standby": ("asleep", "ok", "^asleep$"),
    "sata-standby-y": ("asleep", "ok", "^asleep$"),
    "sata-dead": DEAD,
    "sata-aborting": DEAD,
    "sata-timeout": DEAD,
    "sata-offline": ("unreadable", "warning", "taken the drive offline"),
    "sata-denied": ("unreadable", "warning", "permission denied"),
    "sata-unprivileged": ("unreadable", "warning", "permission denied"),
    "sata-above-recommended": ("active", "ok", SILENT),
    "sata-hot": ("active", "watch", "72 °C.*check the cooling"),
    "sata-failed-self-test": ("active", "critical", "long self-test failed"),
    "sata-refused-error-log": ("active", "ok", SILENT),
    "sata-refused-self-test-log": ("active", "ok", "^the drive refuses to give its self-test log$"),
    "sata-refused-devstat": ("active", "ok", SILENT),
    "sata-firmware-warning": (
        "active",
        "warning",
        "update the firmware to SD1A.*smartctl warns: There are known",
    ),
    "usb-known-bridge": ("active", "ok", SILENT),
    "sas-healthy": ("active", "ok", SILENT),
    "sas-ssd": ("active", "ok", SILENT),
    "sas-idle": ("active", "ok", SILENT),
    "sas-without-page-19": ("active", "ok", SILENT),
    "sas-without-page-15": ("active", "ok", SILENT),
    "sas-failing": ("active", "critical", "is failing"),
    "sas-hot": (
        "active",
        "warning",
        "^the firmware warns: specified temperature exceeded; check the cooling$",
    ),
    "sas-enclosure-degraded": ("active", "warning", "enclosure degraded.*not the drive$"),
    "sas-standby": ("asleep", "ok", "^asleep$"),
    "sas-standby-by-command": ("asleep", "ok", "^asleep$"),
    "sas-standby-y": ("asleep", "ok", "^asleep$"),
    "sas-stopped": ("asleep", "ok", "^stopped and not in use"),
    "sas-awaiting-spin-up": ("asleep", "ok", "^stopped and not in use"),
    "sas-becoming-ready": ("unreadable", "warning", "still spinning up"),
    "sas-not-ready": ("unreadable", "warning", "nobody stopped it"),
    "sas-needs-intervention": ("unreadable", "warning", "nobody stopped it"),
    "sas-hardware-error": ("active", "critical", "medium or hardware error .sense key 0x4, ASC 0x44"),
    "sas-format-corrupted": ("unreadable", "warning", "a format or an erase was interrupted"),
    "sas-format-interrupted": ("unreadable", "warning", "a format or an erase was interrupted"),
    "sas-unknown-sense": ("unreadable", "warning", "gives sense key 0x2, ASC 0x4c, ASCQ 0x00"),
    "sas-520-byte-sectors": ("active", "watch", "520 bytes, which Linux cannot use"),
    "sas-dead": DEAD,
    "sas-aborting": DEAD,
    "sas-timeout": DEAD,
    "sas-offline": ("unreadable", "warning", "taken the drive offline"),
    "sas-denied": ("unreadable", "warning", "permission denied"),
    "sas-failed-self-test": ("active", "critical", "long self-test failed at 19,990 .*LBA 123456"),
    "sas-self-test-result-3": ("active", "critical", "short self-test failed"),
    "sas-refused-self-test-log": ("active", "ok", "^partial read"),
    "sas-refused-health-log": ("active", "ok", "^partial read"),
    "sas-uncorrected-errors": ("active", "warning", "uncorrectable errors 0 → 13"),
    "sas-grown-defects": ("active", "warning", "reallocated sectors 0 → 250"),
    "nvme-healthy": ("active", "ok", SILENT),
    "nvme-spare-low": ("active", "critical", "spare capacity 4%"),
    "nvme-hot": ("active", "warning", "82 °C.*check the cooling"),
    "nvme-failing": ("active", "critical", "degraded reliability"),
    "nvme-read-only": ("active", "critical", "read-only"),
    "nvme-backup-failed": ("active", "critical", "power-loss backup"),
    "nvme-locked": ("active", "ok", SILENT),
    "nvme-internal-errors": ("active", "warning", "internal errors in the error log 0 → 16"),
    "nvme-unknown-commands": ("active", "ok", SILENT),
    "nvme-dead": ("unreadable", "warning", "Identify Controller failed"),
    "nvme-aborting": ("unreadable", "warning", "Identify Controller failed"),
    "nvme-timeout": ("unreadable", "warning", "Identify Controller failed"),
    "nvme-offline": ("unreadable", "warning", "temporarily unavailable"),
    "nvme-denied": ("unreadable", "warning", "permission denied"),
    "nvme-unprivileged": ("unreadable", "warning", "permission denied"),
    "nvme-refused-health-log": ("unreadable", "warning", "Health Information failed"),
}
# 7.2 does not read this log, and 7.3 crashes on it unless it is asked for text.
EXPECTED_FROM_7_3 = {"sas-pending-defects": ("active", "warning", "pending sectors 0 → 3")}
# Earlier versions do not read an NVMe drive's self-test log.
EXPECTED_FROM_7_4 = {
    "nvme-failed-self-test": ("active", "critical", "long self-test failed"),
    "nvme-refused-error-log": ("active", "critical", "long self-test failed"),
    "nvme-refused-self-test-log": ("active", "ok", "^the drive refuses to give its self-test log$"),
}


def said(drive):
    return "; ".join([*(reason["text"] for reason in drive["reasons"]), *drive["notes"]])


def when_healthy(drive):
    kept = {"serial", "model", "firmware", "capacity_bytes", "rotation_rate", "usb_bridge"} & set(
        drive._fields
    )
    healthy = type(drive)(**{field: getattr(drive, field) for field in kept})
    return (
        healthy._replace(missing_attributes=drive.missing_attributes) if isinstance(drive, Sata) else healthy
    )


def test_each_situation_gets_its_state_its_level_and_its_words_and_no_disk_is_woken(tmp_path, version):
    expected = EXPECTED | (EXPECTED_FROM_7_3 if version >= "7.3" else {})
    expected |= EXPECTED_FROM_7_4 if version >= "7.4" else {}
    disks, flash = iter(disk_names(len(expected))), (f"nvme{number}" for number in range(len(expected)))
    drives = {
        next(flash if name.startswith("nvme") else disks): SITUATIONS[name]._replace(serial=f"S{index:04}")
        for index, name in enumerate(expected)
    }
    agent = ScriptedAgent(tmp_path, version, {path: when_healthy(drive) for path, drive in drives.items()})
    agent.poll()
    agent.host.plug(**drives)
    for _ in range(3):
        agent.poll(after_hours=0.25)

    found, wrong = agent.drives(), {}
    for index, (name, (state, level, words)) in enumerate(expected.items()):
        drive = found[f"S{index:04}"]
        # The model may go further than a rule does.
        levels = (level, "critical") if "→" in words else (level,)
        if drive["state"] != state or drive["level"] not in levels or not re.search(words, said(drive)):
            wrong[name] = drive["state"], drive["level"], said(drive)
    assert wrong == {}
    assert len(found) == len(expected)
    assert agent.host.woken() == set()


def test_a_sas_drive_has_the_same_identity_and_signals_under_every_version(tmp_path, version):
    drives = {"sda": Sas("A1", grown_defects=7), "sdb": SITUATIONS["sas-ssd"]}
    agents = [ScriptedAgent(tmp_path / name, each, drives) for name, each in (("a", version), ("b", "7.4"))]
    for agent in agents:
        agent.poll()
    keys = ("model", "wwn", "firmware", "kind", "signals")
    ours, newest = ([[drive[key] for key in keys] for drive in each.drives().values()] for each in agents)
    for *_, signals in newest if version == "7.2" else ():
        signals["pending_sectors"] = None
    assert ours == newest
    assert agents[0].drives()["A1"]["signals"]["reallocated_sectors"] == 7


def test_a_stopped_drive_is_dead_if_it_is_in_use_and_a_spare_does_not_stay_ok(tmp_path, version):
    agent = ScriptedAgent(tmp_path, version, {"sda": Sas("USED"), "sdb": Sas("SPARE")})
    holder = "block/md0/md/dev-{}/state"
    agent.host.add_sysfs({holder.format("sda"): b"in_sync\n", holder.format("sdb"): b"spare\n"})
    agent.poll()
    for name in ("sda", "sdb"):
        agent.host.change(name, not_ready=(2, 0x04, 0x02))
    for name in ("sda", "sdb"):
        (agent.host.sysfs / "block" / name / "holders/md0").mkdir(parents=True)
    for _ in range(3):
        agent.poll(after_hours=1)
    used, spare = agent.drives()["USED"], agent.drives()["SPARE"]
    assert (used["level"], spare["level"]) == ("warning", "ok")
    assert "in use but not ready" in said(used)

    agent.poll(after_hours=7 * 24)
    assert agent.drives()["SPARE"]["level"] == "unknown"
    assert "sg_start" in said(agent.drives()["SPARE"])


def test_every_disk_is_read_however_many_there_are(tmp_path, version):
    names = disk_names(106)
    agent = ScriptedAgent(
        tmp_path, version, {**dict.fromkeys(names[:-1], Sas()), names[-1]: Sata(failing=True)}
    )
    agent.poll()
    levels = {drive["source"]: drive["level"] for drive in agent.drives().values()}
    assert levels == {**{f"/dev/{name}": "ok" for name in names}, "/dev/sddb": "critical"}


def test_the_drives_behind_an_hp_controller_are_found_once_and_missed_when_gone(tmp_path, version):
    members = (Sas("M0"), Sas("M1", exception=(0x5D, 0x10)), Sata("M2"), *(Sas(f"M{n}") for n in range(3, 7)))
    agent = ScriptedAgent(tmp_path, version, {"sda": SmartArray(members, "VOLUME")})
    agent.poll()
    drives = agent.drives()
    assert "listed on their own" in said(drives.pop("VOLUME"))
    assert {serial: drive["source"] for serial, drive in drives.items()} == {
        f"M{number}": f"/dev/sda:cciss,{number}" for number in range(7)
    }
    assert [serial for serial, drive in drives.items() if drive["level"] != "ok"] == ["M1"]

    agent.host.change("sda", members=members[:-1])
    agent.poll(after_hours=1)
    agent.poll(after_hours=1)
    assert agent.drives()["M6"]["state"] == "missing"


def test_what_cannot_be_read_is_called_unwatched_with_its_fix(tmp_path, version):
    hidden = {"sdb": Sata(usb_bridge=UNKNOWN_BRIDGE), "sdc": SmartArray()}
    agent = ScriptedAgent(tmp_path, version, {"sda": Sata(), "nvme0": Nvme(), **hidden})
    agent.poll()
    status, doctor = agent.ctl("status"), agent.json("doctor")["checks"]
    assert ("2 unwatched, 2 ok" in status.stdout, status.returncode) == (True, 3)
    bridge, volume = (
        each["message"] for each in doctor if (each["check"], each["status"]) == ("drives", "problem")
    )
    assert re.match(r"/dev/sdb: .*USB bridge.*`type`", bridge)
    assert re.match(r"/dev/sdc: .*RAID volume are not watched.*`type`", volume)

    agent.configure(devices=[{"path": "/dev/sdb", "type": "sat"}, {"path": "/dev/sdc", "exclude": True}])
    agent.poll(after_hours=1)
    status = agent.ctl("status")
    assert (": 3 ok" in status.stdout, status.returncode) == (True, 0)


def test_a_refused_log_is_dropped_and_a_failed_test_outlasts_a_refusal(tmp_path, version):
    failed = (SelfTest(7, long=True),)
    agent = ScriptedAgent(
        tmp_path, version, {"sda": Sata(refused_logs=("error",)), "sdb": Sata("B", self_tests=failed)}
    )
    agent.poll()
    agent.host.change("sdb", refused_logs=("selftest",))
    agent.host.clear_logs()
    agent.poll(after_hours=1)
    agent.poll(after_hours=1)
    reads = [call for call in agent.host.calls() if call.endswith("/dev/sda")]
    assert len(reads) == 2
    assert all("-l selftest" in call and "-l error" not in call and "-x" not in call for call in reads)
    assert agent.drives()["B"]["level"] == "critical"


def test_the_farm_log_is_read_once_a_day_where_smartctl_can(tmp_path, version):
    drives = {"sda": SITUATIONS["sata-farm"]._replace(serial="USED"), "sdb": Sata("NEW", farm=Farm())}
    agent = ScriptedAgent(tmp_path, version, {**drives, "sdc": SITUATIONS["sata-refused-farm"]})
    for hours in (0, 1, 1, 24):
        agent.poll(after_hours=hours)
    used, can = agent.drives()["USED"], version >= "7.4"
    assert sum("farm" in call for call in agent.host.calls()) == 6 * can
    assert [reason["code"] for reason in used["reasons"]] == ["failing_head", "used_drive"] * can
    assert not can or re.search("head 3 is failing.*30,880 more hours", said(used))
    assert agent.drives()["NEW"]["level"] == "ok"
    if can:
        for flags in ((), ("--json",)):
            report = tmp_path / "report"
            report.write_text(agent.host.run_smartctl(*flags, "-x", "-l", "farm", "/dev/sda").stdout)
            [checked] = agent.json("check", str(report))["drives"]
            assert checked["reasons"] == used["reasons"]
