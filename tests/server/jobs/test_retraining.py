import csv
import random
from datetime import date

import polars as pl
import pytest

from driveagent.server.jobs import retraining
from driveagent.training.data.dataset import load, open_data
from tests.server.harness import DAY, HOUR, NOON, copy_of_shipped, drive, event, reading


def test_the_export_holds_each_days_last_reading_and_the_labels_as_the_trainer_reads_them(fleet, tmp_path):
    def read(serial, days_ago, pending, hour=0, **more):
        return reading(
            drive(serial, signals={"pending_sectors": pending}, **more), NOON - days_ago * DAY + hour * HOUR
        )

    fleet.send(
        read("dead", 9, 1),
        read("dead", 9, 2, hour=1),
        read("dead", 8, 30),
        read("old", 9, 0),
        read("old", 2, 0),
    )
    fleet.send(read("old", 1, 0, id="other", model="=FLASH", kind="ssd"))
    fleet.send(event("label", drive("old"), NOON - DAY, label={"outcome": "retired"}))
    fleet.act("drives/ST4000_dead/mark", outcome="failed")

    for name in ("fleet.csv", "fleet.parquet"):
        assert fleet.json("export", "--out", tmp_path / name) == {
            "schema": 1,
            "rows": 5,
            "drives": 3,
            "failures": 1,
        }
        with open_data([tmp_path / name], {"pending_sectors"}) as data:
            rows = (
                load(data.partitions[0])
                .select("serial_number", "date", "kind", "pending_sectors", "failure_date")
                .rows()
            )
        assert rows == [
            ("ST4000_old", date(2026, 2, 20), "hdd", 0, None),
            ("ST4000_old", date(2026, 2, 27), "hdd", 0, None),
            ("dead", date(2026, 2, 20), "hdd", 2, date(2026, 2, 21)),
            ("dead", date(2026, 2, 21), "hdd", 30, date(2026, 2, 21)),
            ("other", date(2026, 2, 28), "ssd", 0, None),
        ]
    with (tmp_path / "fleet.csv").open() as file:
        assert {(row["model"], row["outcome"]) for row in csv.DictReader(file)} >= {
            ("'=FLASH", ""),
            ("ST4000", "retired"),
        }
    assert fleet.json("export", "--out", tmp_path / "early.csv", "--to", "2026-02-20")["failures"] == 0
    assert fleet.json("export", "--out", tmp_path / "flash.csv", "--kind", "ssd")["rows"] == 1


def fill(fleet, drive_count):
    """A simulated fleet whose failures announce themselves in a counter that the rules ignore."""
    chance, events = random.Random(1), []
    for number in range(drive_count):
        serial, end = f"SIM{number}", chance.randrange(30, 200) if number % 2 else None
        for day in range(0, end or 200, 5):
            grown = max(0, day - end + 28) if end else 0
            signals = {"reallocated_sectors": 0, "reported_uncorrectable": 0, "command_timeouts": grown}
            events.append(reading(drive(serial, signals=signals), NOON - (200 - day) * DAY))
        if end:
            events.append(
                event("label", drive(serial), NOON - (200 - end) * DAY, label={"outcome": "failed"})
            )
    for start in range(0, len(events), 1000):
        fleet.send(*events[start : start + 1000])


def test_retrain_refuses_with_the_reason_when_there_are_too_few_failures(fleet):
    assert "too few failures to tell: no hdd drive" in fleet.command("retrain").error
    fill(fleet, 20)
    refusal = fleet.command("retrain")
    assert refusal.code == 1
    assert refusal.error.startswith("too few failures to tell: ")
    assert "and it takes 15" in refusal.error
    assert fleet.count("bundles") == 0


@pytest.mark.slow
def test_retrain_publishes_only_a_bundle_that_beats_the_current_one_and_rollback_undoes_it(fleet, tmp_path):
    fill(fleet, 400)
    fleet.json("publish", copy_of_shipped(tmp_path, "hdd-blind", floor=0.999, critical=1))
    tried = fleet.command("retrain", "--strategy", "replacing", "--dry-run").out
    assert tried.startswith("Better than the current bundle") and "Without --dry-run" in tried
    assert all(f"\n{row} " in tried for row in ("challenger", "current", "built-in", "no model"))
    assert "risks are too high" in " ".join(tried.split())

    first = fleet.json("retrain")
    assert first["current"]["version"] == "hdd-blind"
    assert first["challenger"]["caught"] > first["current"]["caught"]
    assert fleet.send()["bundles"]["hdd"]["version"] == first["challenger"]["version"]

    assert [each["cautions"] for each in fleet.json("bundles")["bundles"] if each["cautions"]] == [
        first["cautions"]
    ]

    second = fleet.json("retrain", "--strategy", "fixed")
    assert (second["current"], second["published"], fleet.count("bundles")) == (first["challenger"], False, 2)
    assert fleet.json("rollback")["current"] == "hdd-blind"


def test_each_strategy_learns_from_its_own_days_and_none_from_the_test(monkeypatch):
    def note(sources, _recipe, split, _out):
        days = pl.read_parquet(sources[0])["date"]
        spans.append((days.min(), split.healthy_from, days.max()))

    spans = []
    monkeypatch.setattr(retraining, "train", note)
    history = pl.LazyFrame({"date": pl.date_range(date(2018, 1, 1), date(2018, 9, 30), eager=True)})
    for strategy in ("fixed", "accumulating", "replacing"):
        retraining.fit(
            history, None, strategy, retraining.window_days(strategy, None), date(2018, 6, 1), None
        )
    first, last = date(2018, 1, 1), date(2018, 5, 31)
    # The 1st of May is the last day that is known to be healthy.
    assert spans == [(first, None, date(2018, 3, 31)), (first, None, last), (first, date(2018, 4, 25), last)]


def test_a_fixed_window_without_a_known_outcome_is_refused(fleet):
    assert (
        "a window of over 30 days"
        in fleet.command("retrain", "--strategy", "fixed", "--window-days", 7).error
    )
