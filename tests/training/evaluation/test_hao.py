"""Hao et al.'s decision as published: the day's top p percent, and a sliding window."""

import polars as pl
import pytest

from tests.agent.conftest import STUMPS
from tests.training.fleet import day, evaluated, refusal, saved, scored

MODEL = STUMPS.format(feature="high_fly_writes\nlabel_index=0\nfeature_infos=none")
# The model gives 0.01, 0.6 and 0.95 for these counts. C's pending sectors would set off a rule.
COUNTS = {"A": [1, 1, 0, 1, 0], "B": [0, 100, 100, 1, 0], "C": [0] * 5, "D": [0] * 5}


@pytest.fixture
def options(tmp_path):
    rows = [
        (day(today), serial, count, 500 * (serial == "C"))
        for serial, counts in COUNTS.items()
        for today, count in enumerate(counts)
    ]
    fleet = pl.DataFrame(rows, ["date", "serial_number", "smart_189_raw", "smart_197_raw"], orient="row")
    (model := tmp_path / "model.txt").write_text(MODEL)
    return saved(fleet, tmp_path / "fleet.csv"), "--model", model, "--decision", "hao", "--p", 25


@pytest.mark.parametrize(
    ("window", "flagged"),
    [
        ([], {"A": [0], "B": [1, 2]}),
        (["--voters", 3], {"B": [2, 3]}),
        (["--voters", 2, "--votes", 1], {"A": [0, 1], "B": [1, 2, 3]}),
    ],
)
def test_only_the_top_and_the_window_decide(options, window, flagged):
    alerts = scored(*options, *window).filter(pl.col("level") != "ok")
    expected = [(serial, day(today), "warning") for serial, days in flagged.items() for today in days]
    assert alerts.select("serial_number", "date", "level").rows() == expected


def test_it_is_measured_beside_our_own_decision(options):
    file = options[0]
    failure = (pl.col("date") == str(day(4))) & pl.col("serial_number").is_in(["A", "B", "C"])
    saved(pl.read_csv(file).with_columns(failure=failure.cast(int)), file)
    caught = {key: each["caught"] for key, each in evaluated(*options)["side_by_side"].items()}
    assert caught == {"bundle": 2, "builtin": 1, "none": 1}


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--floor", 0.1], "has no --floor"),
        (["--votes", 2], "above --voters"),
        (["--decision", "driveagent", "--votes", 1], "is for --decision hao"),
    ],
)
def test_options_that_the_paper_lacks_are_refused(options, more, cause):
    assert cause in refusal("evaluate", *options, *more)
