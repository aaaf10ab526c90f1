"""Real reports, each against a second reading of it that shares no code with the parser."""

import json
import re

import pytest

from driveagent.collector.reports.error_log import ata_error_log
from driveagent.collector.reports.parse import parse_report
from driveagent.collector.smartctl.commands import scanned_devices
from driveagent.support.errors import InputError
from driveagent.support.process import Outcome

ATA_COUNTERS = {
    5: "reallocated_sectors",
    187: "reported_uncorrectable",
    197: "pending_sectors",
    198: "offline_uncorrectable",
    199: "crc_errors",
}


@pytest.fixture(scope="module")
def captures(shared):
    found = {}
    for path in sorted((shared / "captures/json").glob("*.json")):
        text = path.read_text()
        found[path.stem] = json.loads(text.replace("hahaha", "")), parse_report(text, path.name)
    assert len(found) > 250
    return found


def stated_signals(name, report):
    """From the strings that smartctl shows people, where the parser decodes the packed numbers."""
    stated = {
        "power_on_hours": report.get("power_on_time", {}).get("hours"),
        "temperature_celsius": report.get("temperature", {}).get("current") or None,
        "power_cycles": report.get("power_cycle_count"),
        "reallocated_sectors": report.get("scsi_grown_defect_list"),
    }
    for row in report.get("ata_smart_attributes", {}).get("table", []):
        if row["id"] in ATA_COUNTERS:
            stated[ATA_COUNTERS[row["id"]]] = int(re.match(r"\d+", row["raw"]["string"])[0])
    if log := report.get("nvme_smart_health_information_log"):
        stated["media_errors"], stated["wear_percent"] = log["media_errors"], log["percentage_used"]
        stated["spare_percent"] = log["available_spare"]
        stated["written_bytes"] = log["data_units_written"] * 1000 * 512
    if log := report.get("scsi_error_counter_log"):
        stated["reported_uncorrectable"] = sum(page["total_uncorrected_errors"] for page in log.values())
    return {signal: value for signal, value in stated.items() if value is not None}


def test_every_capture_has_the_signals_and_the_verdict_that_it_states(captures):
    for name, (report, reading) in captures.items():
        stated = stated_signals(name, report)
        assert {signal: reading.signals.get(signal) for signal in stated} == stated, name
        if stated:
            assert reading.state == "active", name
            assert reading.health.passed == report.get("smart_status", {}).get("passed"), name


def test_every_capture_has_the_model_and_serial_that_it_states(captures):
    for name, (report, reading) in captures.items():
        model = report.get("model_name") or report.get("scsi_model_name")
        if "product" in report and not model:
            model = f"{report['vendor']} {report['product']}"
        assert reading.identity.model == model, name
        assert reading.identity.serial == report.get("serial_number") or "farm" in name, name


def test_every_capture_is_of_the_kind_in_its_name(captures):
    for name, (_, reading) in captures.items():
        if kind := re.match(r"(?:ata-|scsi-)?(hdd|ssd|nvme)-", name):
            assert reading.identity.kind == kind[1], name


def test_raw_holds_every_attribute_and_statistic_as_json(captures):
    for name, (report, reading) in captures.items():
        raw = json.loads(json.dumps(dict(reading.raw), allow_nan=False))
        for row in report.get("ata_smart_attributes", {}).get("table", []):
            assert raw["attributes"][str(row["id"])]["raw"] == row["raw"]["value"], name
        pages = report.get("ata_device_statistics", {}).get("pages", [])
        values = [row["value"] for page in pages for row in page.get("table", []) if "value" in row]
        assert list(raw.get("statistics", {}).values()) == values, name
        assert raw.get("nvme_health") == report.get("nvme_smart_health_information_log"), name


def test_no_disk_has_spare_or_wear_and_only_nvme_has_media_errors(captures):
    for name, (_, reading) in captures.items():
        if reading.identity.kind == "hdd":
            assert not {"spare_percent", "wear_percent"} & set(reading.signals), name
        assert "media_errors" not in reading.signals or name.startswith("nvme"), name


def test_a_capture_without_health_data_has_a_cause_and_no_signals(captures):
    for name, (_, reading) in captures.items():
        if name.startswith(("virtual", "scsi-sun")):
            assert reading.state == "unsupported", name
        if name.startswith("error") and "malformed" not in name:
            assert reading.state != "active", name
        if reading.state != "active":
            assert not reading.signals and reading.health.passed is None, name
            assert reading.cause or name == "error-standby", name


@pytest.mark.parametrize(
    ("name", "signal", "value"),
    [
        ("ata-hdd-seagate-st16000nm001g-2kk103-packed-188", "command_timeouts", 12),
        ("ata-hdd-seagate-st2000nm0008-2f3100-poh-not-raw-packed-188", "command_timeouts", 2),
        ("ata-hdd-nomodel-no-status", "power_on_hours", 2725),
        ("ata-nomodel-farm-no-status", "power_on_hours", 2344),
        ("ata-ssd-wd-wds400t1r0a-68a4w0-ok", "wear_percent", 4),
        ("ata-ssd-intel-ssdsc2bb240g4-ok", "wear_percent", 78),
        ("ata-ssd-crucial-ct500mx500ssd1-ok", "wear_percent", 17),
        ("ata-ssd-kingston-sa400s37480g-ok-2", "wear_percent", 15),
        ("ata-ssd-apple-ssd-sm0512f-ok", "wear_percent", None),
        ("scsi-hdd-wd-wuh721818al5204-temp-only-in-env-report-synthetic", "temperature_celsius", 38),
    ],
)
def test_the_known_traps_are_read_right(captures, name, signal, value):
    assert captures[name][1].signals.get(signal) == value


def test_scans_are_no_reports_and_list_every_device_once(shared):
    paths = list((shared / "captures/scan").glob("*.json"))
    assert paths
    for path in paths:
        text = path.read_text()
        with pytest.raises(InputError, match="list of devices"):
            parse_report(text, path.name)
        devices = scanned_devices("smartctl", Outcome("exited", output=text))
        assert len({device.label for device in devices}) == len(json.loads(text)["devices"])
        assert all(device.type != "scsi" for device in devices)


def test_the_json_of_nvme_cli_is_refused(shared):
    paths = list((shared / "captures/nvme-cli").glob("*.json"))
    assert paths
    for path in paths:
        with pytest.raises(InputError):
            parse_report(path.read_text(), path.name)


def test_the_kind_of_each_logged_error_agrees_with_smartctls_words(captures):
    kinds = {"ICRC": "logged_link_errors", "UNC": "logged_read_errors", "IDNF": "logged_sectors_not_found"}
    compared = set()
    for name, (report, _) in captures.items():
        for log in report.get("ata_smart_error_log", {}).values():
            for entry in filter(lambda each: each.get("error_description"), log.get("table", ())):
                alone = {**report, "ata_smart_error_log": {"summary": {"count": 1, "table": [entry]}}}
                found = [each.kind for each in ata_error_log(alone, entry["lifetime_hours"]).entries]
                said = [kind for word, kind in kinds.items() if word in entry["error_description"]]
                assert found == said, name
                compared.update(found)
    assert compared == set(kinds.values())
