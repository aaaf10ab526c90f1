"""Dying drives whose firmware still says PASSED."""

import pytest

from tests.agent.drive_cases.made_up import (
    about,
    attribute,
    both_forms,
    made,
    nvme,
    reasons,
    said,
    with_attributes,
    without,
)


def sized(size):
    return {"user_capacity": {"bytes": size}}


@pytest.mark.parametrize(
    ("kind", "model", "change", "shows_alone"),
    [
        ("ssd", None, {"model_name": "SATAFIRM   S11"}, True),
        ("ssd", None, {"model_name": "SandForce{200026BB}", "serial_number": "1"}, True),
        ("ssd", None, {"model_name": "SM2258AB-80-10000000", "serial_number": ""}, True),
        ("ssd", None, {"model_name": "SM2259XT", **sized(1 << 30)}, True),
        ("ssd", None, {"model_name": "Intel SSD Bootloader"}, True),
        ("ssd", None, {"serial_number": "BAD_CTX     0000013x"}, True),
        ("hdd", None, {"model_name": "ST_M13FQBL", "serial_number": "QNR_BFW"}, True),
        ("nvme", None, {"model_name": "MN-5236", "serial_number": "SSD-5236"}, True),
        ("nvme", None, {"firmware_version": "ERRORMOD", "nvme_total_capacity": 1 << 30}, True),
        ("ssd", "ACME SSD 1TB", sized(8 << 20), True),
        ("ssd", "ACME A100", sized(8 << 20), False),
        ("hdd", None, sized(4_142_054_400), False),
        ("hdd", None, sized(0), False),
        ("nvme", None, {"nvme_total_capacity": 2 << 20}, False),
    ],
)
def test_a_drive_in_a_fallback_identity_keeps_its_name_and_stays_critical(
    judged, kind, model, change, shows_alone
):
    sound = made(kind, model)
    dead = {**sound, **change}
    before, after = judged(sound), judged(sound, dead, dead, dead, days_apart=40)
    assert (after.id, after.identity[:2]) == (before.id, before.identity[:2])
    assert (before.verdict.level, reasons(after)) == ("ok", {"controller_failed": "critical"})
    assert judged(dead).verdict.level == ("critical" if shows_alone else "ok")


@pytest.mark.parametrize(
    ("model", "size"), [("SATA SSD", 120e9), ("SM2244LTAB", 8e9), ("CF 2GB", 2e9), ("ACME SSD 2TB", 16e9)]
)
def test_a_plain_name_a_small_module_and_reserved_room_are_no_fallback(judged, model, size):
    assert reasons(judged({**made("ssd", model), **sized(int(size))})) == {}


@pytest.mark.parametrize(
    "gauge",
    [
        (22, "Helium_Level", 25),
        (22, "Unknown_Attribute", 25),
        (23, "Helium_Condition_Lower", 75),
        (24, "Unknown_Attribute", 75),
    ],
)
@pytest.mark.parametrize(
    ("levels", "level"), [((100, 100), None), ((100, 98), "watch"), ((100, 90), "warning"), ((90,), "watch")]
)
def test_helium_that_falls(judged, gauge, levels, level):
    number, name, threshold = gauge
    drive = judged(*(with_attributes(made(), attribute(number, name, 0, each, threshold)) for each in levels))
    assert reasons(drive).get("helium") == level


@pytest.mark.parametrize("kind", ["ssd", "nvme"])
@pytest.mark.parametrize(
    ("spares", "level"),
    [
        ((100, 100), "ok"),
        ((60,), "watch"),
        ((100, 80), "warning"),
        ((100, *[12] * 15), "warning"),
        ((9,), "critical"),
    ],
)
def test_spare_that_is_low_or_falls_fast_needs_no_second_signal(judged, kind, spares, level):
    drive = judged(*(made(kind, spare_percent=spare) for spare in spares))
    assert drive.verdict.level == level
    assert level == "ok" or "spare" in said(drive)


def other_ssd(*rows, model="ACME SSD"):
    return with_attributes(made("ssd", model), *rows, dropped=(5, 177, 179, 183, 187))


@pytest.mark.parametrize(
    ("number", "name", "raws"),
    [
        (170, "Bad_Blk_Ct_Erl/Lat", (9 << 32, 9 << 32 | 300)),
        (170, "Bad_Blk_Ct_Lat/Erl", (9, 300 << 32 | 9)),
        (170, "Grown_Bad_Blocks", (0, 300)),
        (183, "Runtime_Bad_Block", (0, 300)),
        (196, "Reallocated_Event_Count", (0, 300)),
    ],
)
def test_bad_blocks_count_without_attribute_5(judged, number, name, raws):
    first, second = (other_ssd(attribute(number, name, raw)) for raw in raws)
    assert (reasons(judged(first, first)), list(reasons(judged(first, second)).values())) == ({}, ["warning"])


@pytest.mark.parametrize(
    ("model", "row", "expected"),
    [
        ("ACME", attribute(167, "Write_Protect_Mode", 1), {"write_protected": "critical"}),
        ("ACME", attribute(167, "Write_Protect_Mode", 0), {}),
        ("TOSHIBA", attribute(167, "SSD_Protect_Mode", 3), {"write_protected": "critical"}),
        ("ACME", attribute(167, "Average_Erase_Count", 3), {}),
        ("Samsung SSD 860", attribute(177, "Wear_Leveling_Count", 9000, 1), {"wear": "warning"}),
        ("INTEL SSDSC2BB480G4", attribute(233, "Media_Wearout_Indicator", 0, 1), {"wear": "warning"}),
        ("SK hynix SC311", attribute(231, "SSD_Life_Left", 0, 1), {"wear": "warning"}),
        ("Samsung SSD 860", attribute(177, "Wear_Leveling_Count", 2000, 2), {"wear": "watch"}),
        ("INTEL SSDSC2BB480G4", attribute(175, "Power_Loss_Cap_Test", 0, 1, 10), {"capacitor": "warning"}),
        ("INTEL SSDSC2KB480GZ", attribute(235, "Unknown_Attribute", 0, 1, 10), {"capacitor": "warning"}),
        ("SAMSUNG MZ7KM480", attribute(201, "Supercap_Status", 0, 1), {"capacitor": "warning"}),
        ("INTEL SSDSC2BB480G4", attribute(175, "Power_Loss_Cap_Test", 12345, 100, 10), {}),
    ],
)
def test_write_protection_a_gauge_at_its_end_and_a_failed_capacitor(judged, model, row, expected):
    assert reasons(judged(other_ssd(row, model=model))) == expected


STATISTIC = {"ata_device_statistics": {"pages": [{"number": 4, "table": [{"offset": 8, "value": 8}]}]}}


@pytest.mark.parametrize(
    "report",
    [
        *(made(kind, reported_uncorrectable=8) for kind in ("hdd", "ssd", "sas")),
        made(offline_uncorrectable=8),
        made("nvme", media_errors=8),
        {**made("sas", reported_uncorrectable=8), "rotation_rate": 0},
        {**made("sas"), "scsi_error_counter_log": {"write": {"total_uncorrected_errors": 8}}},
        {**with_attributes(made(), dropped=[187]), **STATISTIC},
        {**other_ssd(), **STATISTIC},
        other_ssd(attribute(160, "Uncorrectable_Error_Cnt", 8)),
    ],
)
def test_uncorrectable_errors_at_first_sight_are_at_least_watch(judged, report):
    assert set(reasons(judged(report)).values()) & {"watch", "warning"}


@pytest.mark.parametrize("days_apart", [3, 1 / 24])
@pytest.mark.parametrize("counts", [(500, 500, 0, 60), (65_530, 65_535, 4, 64), (500, 300, 360, 360)])
@pytest.mark.parametrize(
    ("kind", "counter"),
    [("nvme", "media_errors"), ("ssd", "reported_uncorrectable"), ("hdd", "reallocated_sectors")],
)
def test_growth_shows_after_a_reset_a_wrap_or_a_fall(judged, kind, counter, counts, days_apart):
    drive = judged(*(made(kind, **{counter: count}) for count in counts), days_apart=days_apart)
    assert drive.verdict.level in ("warning", "critical")
    assert f"{min(counts)} → {counts[-1]}" in said(drive)


def test_a_reset_alone_is_no_growth(judged):
    assert judged(nvme(media_errors=500), nvme(media_errors=0), nvme(media_errors=0)).verdict.level == "ok"


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        (8, {"firmware_failing": "critical"}),
        (16, {"attribute_failing": "warning"}),
        (128, {"self_test_failed": "warning"}),
        (128 | 4, {"self_test_failed": "warning"}),
    ],
)
@pytest.mark.parametrize("kind", ["hdd", "sas"])
def test_no_exit_bit_is_dropped_where_the_report_lacks_its_log(judged, kind, status, expected):
    sound = without(made(kind), "ata_smart_error_log")
    marked = about(sound, exit_status=status)
    assert reasons(judged(sound, marked, marked)) == expected
    assert reasons(judged(marked, sound)) == {}


@pytest.mark.parametrize(("status", "words"), [(32, "was once past"), (64, "error log has entries")])
def test_an_exit_bit_that_may_mean_nothing_gets_a_note(judged, status, words):
    drive = judged(about(without(made(), "ata_smart_error_log"), exit_status=status))
    assert (drive.verdict.level, words in said(drive)) == ("ok", True)


@pytest.mark.parametrize("result", range(9))
def test_sas_self_test_results_3_to_7_are_failures(judged, result):
    test = {"code": {"value": 2}, "result": {"value": result}}
    drive = judged({**made("sas"), "scsi_self_test_0": test})
    assert drive.verdict.level == ("critical" if 3 <= result <= 7 else "ok")


@pytest.mark.parametrize(
    "words", ["Failed in segment -->", "Unknown error, incomplete", "Failed in first segment"]
)
def test_before_7_3_a_failed_sas_self_test_is_only_among_the_printed_lines(judged, words):
    old = {
        **without(made("sas"), "scsi_vendor", "scsi_product", "scsi_model"),
        "vendor": "ACME",
        "product": "X1",
    }
    drive = judged(
        about(old, output=[f"# 1  Background long   {words}       7    8990     77 [0x3 0x11 0x0]"])
    )
    assert (drive.identity.model, reasons(drive)) == ("ACME X1", {"self_test_failed": "critical"})


@pytest.mark.parametrize(
    ("head", "hours", "expected"),
    [
        ({}, 9004, {}),
        ({"number_of_reallocated_sectors_1": 900}, 9004, {"failing_head": "warning"}),
        ({"mr_head_resistance_1": 0xFFFF}, 9004, {"failing_head": "warning"}),
        ({}, 41_000, {"used_drive": "watch"}),
    ],
)
def test_a_sas_drives_farm_log(judged, head, hours, expected):
    sound = {"number_of_reallocated_sectors": 0, "mr_head_resistance": 400}
    heads = {f"{key}_{number}": value for key, value in sound.items() for number in range(4)}
    log = {"drive_information": {"power_on_hour": hours}, "head_information": heads | head}
    assert reasons(judged({**made("sas"), "seagate_farm_log": log})) == expected


WARNING = "==> WARNING: A firmware update for this drive may be available,"


@both_forms
def test_smartctls_own_warning_is_a_note(judged, form):
    drive = judged(form(about(made(), output=["", WARNING, "see the maker's pages", "", "other words"])))
    assert drive.verdict.level == "ok"
    assert drive.notes == (f"smartctl warns: {WARNING[13:]} see the maker's pages",)
    assert "smartctl warns" in said(judged(about(made(), messages=[WARNING])))
