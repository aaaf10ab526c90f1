"""Sound drives that smartctl's words or a careless reading would condemn."""

import pytest

from simulator.text_reports import text_report
from tests.agent.drive_cases.made_up import about, both_forms, made, nvme, reasons, said, without

EXCEPTIONS = {
    **{(0x0B, each): ("heat", "warning") for each in (0x01, 0x0A, 0x0B, 0x0C, 0x0D)},
    **{(0x0B, each): ("enclosure", "warning") for each in (0x02, 0x08, 0x0E, 0x0F, 0x10, 0x11)},
    **{(0x0B, each): ("background_scan", "warning") for each in (0x04, 0x05)},
    **{(0x0B, each): ("capacitor", "warning") for each in (0x06, 0x07)},
    **{(0x0B, each): ("firmware_warning", "warning") for each in (0x00, 0x12, 0x13, 0x14)},
    (0x0B, 0x03): ("self_test_failed", "warning"),
    (0x0B, 0x09): ("firmware_warning", "watch"),
    **{(0x5D, each): ("firmware_failing", "critical") for each in (0x00, 0x03, 0x05, 0x10, 0x32, 0x64)},
    (0x5D, 0x73): ("wear", "warning"),
    (0x5D, 0xFF): ("firmware_warning", "watch"),
}


@both_forms
def test_sense_code_0x0b_warns_and_0x5d_predicts_failure(judged, form):
    found = {}
    for asc, ascq in EXCEPTIONS:
        report = made("sas", failing=True)
        report["smart_status"]["scsi"] = {"asc": asc, "ascq": ascq, "ie_string": "Some words"}
        [found[asc, ascq]] = reasons(judged(form(report))).items()
    assert found == EXCEPTIONS


@both_forms
@pytest.mark.parametrize(
    ("log", "level"),
    [
        ({"available_spare_threshold": 255}, "ok"),
        ({"available_spare_threshold": 101, "available_spare": 98}, "ok"),
        ({"available_spare": 255}, "ok"),
        ({"available_spare_threshold": 255, "available_spare": 98, "critical_warning": 1}, "watch"),
        ({"available_spare_threshold": 255, "available_spare": 3, "critical_warning": 1}, "critical"),
        ({"critical_warning": 0x80}, "watch"),
    ],
)
def test_reserved_nvme_values_condemn_nothing(judged, form, log, level):
    assert judged(form(nvme(**log))).verdict.level == level


@pytest.mark.parametrize(("celsius", "expected"), [(35, {}), (52, {}), (57, {"heat": "watch"})])
def test_a_recommended_temperature_is_no_limit(judged, celsius, expected):
    report = made(temperature_celsius=celsius)
    history = (
        "Min/Max recommended Temperature:     10/50 Celsius\nMin/Max Temperature Limit:   5/55 Celsius\n"
    )
    assert reasons(judged(text_report(report) + history)) == expected
    report["temperature"] |= {"op_limit_max": 50, "limit_max": 55}
    assert reasons(judged(report)) == expected


def with_error_log(report, form, statuses):
    rows = [
        f"  {n}         17     1  0x0011  0x{each << 1:04x}  0x000      0     1     -"
        for n, each in enumerate(statuses)
    ]
    if form == "7.4":
        return {
            **report,
            "nvme_error_information_log": {"table": [{"status_field": {"value": each}} for each in statuses]},
        }
    return about(report, output=rows) if form == "7.2" else text_report(about(report, output=rows))


@pytest.mark.parametrize("form", ["7.4", "7.2", "text"])
@pytest.mark.parametrize(
    ("statuses", "expected"),
    [((0x4286, 0x2002), {"locked": "watch"}), ((0x4286, 0x4282), {"media_errors": "warning"})],
)
def test_a_locked_nvme_drives_refused_reads_are_no_media_errors(judged, form, statuses, expected):
    assert reasons(judged(nvme(), with_error_log(nvme(media_errors=40), form, statuses))) == expected


@pytest.mark.parametrize(
    "output", [[], ["Device does not support General statistics and performance logging"]]
)
def test_a_sas_drive_that_lacks_log_page_0x19_is_no_partial_read(judged, output):
    drive = judged(about(made("sas"), exit_status=4, output=output))
    assert (drive.verdict.level, said(drive)) == ("ok", "")


@pytest.mark.parametrize(
    ("line", "kind"), [("Rotation Rate:   Solid State Device", "ssd"), ("Vendor: ACME", "unknown")]
)
def test_a_sas_disk_that_states_no_rotation_rate_is_not_judged_as_flash(judged, line, kind):
    assert judged(about({**made("sas"), "rotation_rate": 0}, output=[line])).identity.kind == kind


def test_a_sata_disk_behind_a_controllers_scsi_verdict_is_not_ok(judged):
    drive = judged(without(made("sas"), "scsi_"))
    assert (drive.verdict.level, "read as SCSI" in said(drive)) == ("unknown", True)
