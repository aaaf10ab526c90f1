"""Figures that cannot both be true, and formats that Linux cannot use, are named, and condemn no drive."""

import pytest

from tests.agent.drive_cases.made_up import attribute, made, nvme, reasons, said, with_attributes

DISAGREE, WORN = {"figures_disagree": "watch"}, {"wear": "warning"}


def ssd(standard, left, drive_writes, hours=9000):
    report = made("ssd", "ACME M2", hours)
    sectors = round(drive_writes * report["user_capacity"]["bytes"] / 512)
    pages = [(7, 0x08, standard), (1, 0x18, sectors)]
    gauge = [] if left is None else [attribute(169, "Remaining_Lifetime_Perc", left)]
    return {
        **with_attributes(report, *gauge, dropped=(177, 241)),
        "model_family": "Silicon Motion based SSDs",
        "ata_device_statistics": {
            "pages": [
                {"number": page, "table": [{"offset": at, "value": value}]} for page, at, value in pages
            ]
        },
    }


@pytest.mark.parametrize(
    ("report", "expected", "wear"),
    [
        (ssd(118, 100, 0.9), DISAGREE, 0),
        (ssd(0, 0, 0.9), DISAGREE, 0),
        (ssd(100, None, 0.1, hours=20), DISAGREE, None),
        (nvme(percentage_used=118, data_units_written=400_000), DISAGREE, None),
        # Here the gauge is the one that is stuck, and then the count of bytes may have wrapped.
        (ssd(118, 100, 400), WORN, 118),
        (ssd(118, None, 0.9), WORN, 118),
        (ssd(118, 2, 0.9), WORN, 118),
        (nvme(percentage_used=118, data_units_written=4 * 10**9), WORN, 118),
        (nvme(percentage_used=118, data_units_written=400_000, critical_warning=4), WORN, 118),
    ],
)
def test_wear_is_believed_unless_the_same_report_contradicts_it(judged, report, expected, wear):
    drive = judged(report)
    assert (reasons(drive), drive.signals.get("wear_percent")) == (expected, wear)


def test_a_contradiction_quotes_its_figures(judged):
    assert "wear 118% by its statistics and 0% by its own gauge, with only" in said(
        judged(ssd(118, 100, 0.9))
    )


@pytest.mark.parametrize("kind", ["sas", "hdd"])
@pytest.mark.parametrize(("size", "is_usable"), [(512, True), (4096, True), (520, False), (4160, False)])
def test_sectors_of_a_size_that_linux_cannot_use_are_named(judged, kind, size, is_usable):
    drive = judged({**made(kind), "logical_block_size": size})
    assert reasons(drive) == ({} if is_usable else {"sector_size": "watch"})
    assert (f"{size:,} bytes" in said(drive)) != is_usable
