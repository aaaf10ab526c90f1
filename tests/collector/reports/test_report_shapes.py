"""Made-up reports in the shapes that real drives give, so that a plain clone tests them too."""

import json
import re

import pytest

from driveagent.collector.reports.parse import parse_report
from simulator.drives import Drive, at
from simulator.reports import envelope, report
from simulator.text_reports import text_report

USAGE = {"power_on_hours": 4321, "power_cycles": 7, "temperature_celsius": 29}
SECTORS = {"reallocated_sectors": 11, "reported_uncorrectable": 12}
ATA_ERRORS = {**SECTORS, "crc_errors": 13}
COUNTERS = {
    "hdd": {**ATA_ERRORS, "pending_sectors": 14, "offline_uncorrectable": 15, "command_timeouts": 16},
    "ssd": {**ATA_ERRORS, "wear_percent": 21, "spare_percent": 88},
    "nvme": {"media_errors": 17, "wear_percent": 21, "spare_percent": 88},
    "sas": {**SECTORS, "pending_sectors": 14},
}
NAMES = ("model_name", "scsi_model_name", "scsi_vendor", "scsi_product", "serial_number")
both_forms = pytest.mark.parametrize("form", [json.dumps, text_report], ids=["json", "text"])


def made(kind="hdd", model=None, **condition):
    script = (at(temperature_celsius=29, **condition),)
    return report(Drive("SIM1", "/dev/sda", kind, script, model, power_on_hours=4321), 0)


def read(document, form=json.dumps):
    return parse_report(form(document), "report")


def without(document, *keys):
    return {key: value for key, value in document.items() if key not in keys}


def with_attributes(document, *rows):
    table = [
        {"id": id_, "name": name, "value": value, "raw": {"value": raw}} for id_, name, value, raw in rows
    ]
    return {**document, "ata_smart_attributes": {"table": table}}


@both_forms
@pytest.mark.parametrize("failing", [False, True])
@pytest.mark.parametrize("kind", COUNTERS)
def test_each_kind_has_the_identity_the_counters_and_the_verdict_that_it_states(kind, failing, form):
    reading = read(made(kind, "SAMSUNG SIM100", failing=failing, **COUNTERS[kind]), form)
    stated = {**USAGE, **COUNTERS[kind]}
    assert {signal: reading.signals.get(signal) for signal in stated} == stated
    assert (reading.identity.model, reading.identity.serial) == ("SAMSUNG SIM100", "SIM1")
    assert reading.identity.kind == ("hdd" if kind == "sas" else kind)
    assert (reading.state, reading.health.passed) == ("active", not failing)
    assert len(reading.health.failing_attributes) == (failing and kind in ("hdd", "ssd"))
    assert not {"spare_percent", "wear_percent", "media_errors"} & reading.signals.keys() - stated.keys()


@both_forms
@pytest.mark.parametrize(("when", "prefailure"), [("now", False), ("past", True)])
def test_an_attribute_of_old_age_or_one_that_failed_in_the_past_is_not_failing(when, prefailure, form):
    document = made()
    row = document["ata_smart_attributes"]["table"][0]
    row["when_failed"], row["flags"]["prefailure"] = when, prefailure
    reading = read(document, lambda document: form(document).replace("PAST", "Past"))
    assert (reading.state, reading.health.failing_attributes) == ("active", ())


@both_forms
def test_an_nvme_data_unit_is_a_thousand_sectors(form):
    document = made("nvme")
    document["nvme_smart_health_information_log"]["data_units_written"] = 3000
    assert read(document, form).signals["written_bytes"] == 1_536_000_000


@both_forms
def test_a_sas_drives_uncorrected_reads_writes_and_verifies_add_up(form):
    document = made("sas", reported_uncorrectable=1)
    log = document["scsi_error_counter_log"]
    for page, count in (("write", 20), ("verify", 300)):
        log[page] = {**log["read"], "total_uncorrected_errors": count}
    assert read(document, form).signals["reported_uncorrectable"] == 321


def test_an_older_smartctl_names_a_sas_drive_by_vendor_and_product():
    document = {**without(made("sas"), *NAMES), "vendor": "ACME", "product": "SAS900"}
    assert read(document).identity.model == "ACME SAS900"


@pytest.mark.parametrize(
    ("kind", "sign"),
    [
        ("hdd", {"model_name": "ACME SSD 64GB"}),
        ("hdd", {"trim": {"supported": True}}),
        ("sas", {"scsi_percentage_used_endurance_indicator": 0}),
    ],
)
def test_without_a_rotation_rate_the_name_trim_or_endurance_tells_an_ssd(kind, sign):
    assert read({**without(made(kind), "rotation_rate"), **sign}).identity.kind == "ssd"


def test_raw_holds_every_attribute_and_statistic_whether_or_not_it_is_a_signal():
    pages = [
        {"number": 1, "table": [{"offset": 8, "value": 7}, {"offset": 16}, {"offset": 32, "value": 900}]},
        {"number": 255, "table": [{"offset": 8, "value": 0}]},
    ]
    document = with_attributes(made(), (5, "Reallocated_Sector_Ct", 100, 3 << 32), (250, "Unknown", 1, 6))
    raw = read({**document, "ata_device_statistics": {"pages": pages}}).raw
    assert {id_: row["raw"] for id_, row in raw["attributes"].items()} == {"5": 3 << 32, "250": 6}
    assert raw["statistics"] == {"1:0x08": 7, "1:0x20": 900, "255:0x08": 0}


def test_raw_holds_the_whole_nvme_log_and_the_status_of_a_sas_background_scan():
    nvme, scan = made("nvme"), {"number_scans_performed": 4, "scan_progress": 12.5}
    log = nvme["nvme_smart_health_information_log"]
    log["temperature_sensors"] = [29, 44]
    assert read(nvme).raw["nvme_health"] == log
    assert read({**made("sas"), "scsi_background_scan": {"status": scan}}).raw["scsi_background_scan"] == scan


@pytest.mark.parametrize(
    ("row", "signal", "value"),
    [
        ((5, "Reallocated_Sector_Ct", 100, 1900 << 16 | 6), "reallocated_sectors", 6),
        ((9, "Power_On_Hours", 100, 123_456 << 32 | 777), "power_on_hours", 777),
        ((187, "Reported_Uncorrect", 100, 5 << 32 | 4 << 16 | 3), "reported_uncorrectable", 3),
        ((188, "Command_Timeout", 100, 1 << 32 | 4 << 16 | 9), "command_timeouts", 9),
    ],
)
def test_only_the_low_part_of_a_packed_attribute_counts(row, signal, value):
    assert read(with_attributes(without(made(), "power_on_time"), row)).signals[signal] == value


@pytest.mark.parametrize(
    ("name", "shown", "signal", "value"),
    [
        ("Reallocated_Sector_Ct", "6 (0 1900)", "reallocated_sectors", 6),
        ("Power_On_Hours", "777 (12 34 0)", "power_on_hours", 777),
        ("Power_On_Hours", "777h+05m+06.789s", "power_on_hours", 777),
        ("Command_Timeout", "1 4 9", "command_timeouts", 9),
        ("Temperature_Celsius", "41 (0 15 0 0 0)", "temperature_celsius", 41),
        ("Temperature_Celsius", "41 (Min/Max 15/52)", "temperature_celsius", 41),
    ],
)
def test_a_packed_attribute_in_a_text_report_gives_its_count(name, shown, signal, value):
    text = re.sub(rf"(?m)({name} .* )\d+$", rf"\g<1>{shown}", text_report(made()))
    assert parse_report(text, "report").signals[signal] == value


@pytest.mark.parametrize("kind", COUNTERS)
def test_counters_without_a_name_or_a_verdict_are_still_a_reading(kind):
    reading = read(without(made(kind), *NAMES, "smart_status"))
    assert (reading.state, reading.identity.model, reading.health.passed) == ("active", None, None)
    assert reading.signals["power_on_hours"] == 4321


@pytest.mark.parametrize(
    ("model", "row", "wear"),
    [
        ("WDC  WDS200T1R0A", (230, "Unknown_SSD_Attribute", 9, 0x0930_0200_0930), 9),
        ("INTEL SSDSC2BB120G4", (233, "Media_Wearout_Indicator", 35, 0), 65),
        ("APPLE SSD SM0128G", (173, "Wear_Leveling_Count", 180, 5 << 32 | 90 << 16 | 40), None),
    ],
)
def test_wear_is_read_by_the_model_alone_and_never_guessed(model, row, wear):
    assert read(with_attributes(made("ssd", model), row)).signals.get("wear_percent") == wear


@pytest.mark.parametrize(("flash", "ratio"), [(100, None), (20_000, 2), (90_000_000, None)])
def test_a_write_amplification_that_no_drive_could_have_is_dropped(flash, ratio):
    rows = (241, "Host_Writes_32MiB", 100, 10_000), (243, "NAND_Writes_32MiB", 100, flash)
    signals = read(with_attributes(made("ssd", "INTEL SSDSC2KB240G8"), *rows)).signals
    assert signals.get("write_amplification") == ratio


def test_a_sas_drive_whose_prediction_is_off_is_read_with_a_note():
    document = made("sas", reallocated_sectors=4)
    reading = read({**document, "smart_support": {"available": True, "enabled": False}})
    assert (reading.state, reading.signals["reallocated_sectors"]) == ("active", 4)
    assert "smartctl -s on" in " ".join(reading.notes)


@both_forms
@pytest.mark.parametrize(
    "model",
    ["ACME Storage", "Msft Virtual Disk", "Intel Raid 5 Volume", "ACME Boot VD", "DELL PERC H000"],
)
def test_a_volume_has_a_cause_and_neither_signals_nor_a_verdict(model, form):
    reading = read(made("virtual", model), form)
    assert (reading.state, reading.signals, reading.health.passed) == ("unsupported", {}, None)
    assert ("`devices:`" in reading.cause) == ("Virtual" not in model)


@pytest.mark.parametrize("model", ["Msft Virtual Disk", "Intel Raid 5 Volume", "ACME Boot VD"])
def test_a_volume_is_known_by_its_name_even_with_the_counters_of_a_disk(model):
    assert read(made("hdd", model)).state == "unsupported"


@pytest.mark.parametrize(
    ("status", "message", "cause"),
    [
        (1, "/dev/sdq: Unable to detect device type", "`type`"),
        (2, "Smartctl open device: /dev/sdq failed: No such device", "no such device"),
        (4, None, "no health data"),
    ],
)
def test_a_failed_read_has_a_cause_and_neither_signals_nor_a_verdict(status, message, cause):
    reading = read(envelope(status, message))
    assert (reading.state, reading.signals, reading.health.passed) == ("unreadable", {}, None)
    assert cause in reading.cause
