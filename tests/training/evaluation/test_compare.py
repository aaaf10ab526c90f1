import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from driveagent.training.data import dataset
from driveagent.training.data.split import Split
from driveagent.training.evaluation import compare, forest_study
from driveagent.training.methods import networks
from driveagent.training.methods.catalogue import TREE_METHODS, default_recipe
from tests.training.fleet import day, disks, refusal, saved, succeed

FLEET = disks(120, 60, follow_up=30)
QUICK = ("--methods", "classification-tree", "--sample-rows", 2000)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return saved(FLEET, tmp_path_factory.mktemp("compare") / "fleet.parquet")


def compared(*arguments):
    return json.loads(succeed("compare", *arguments, "--json"))


def test_one_table_has_every_method_from_one_sample_and_says_what_is_left_out(file, monkeypatch):
    monkeypatch.setattr(networks, "is_installed", lambda: False)
    draws, draw = [], compare.draw_sample
    monkeypatch.setattr(compare, "draw_sample", lambda *given: draws.append(given) or draw(*given))

    lines = succeed("compare", file, "--sample-rows", 2000).splitlines()

    rows = [line for line in lines if line.count("% (") == 3]
    assert [row.split()[0] for row in rows] == [*TREE_METHODS, *["rule:"] * 4]
    assert "lstm is left out: it needs PyTorch; run: pip install 'driveagent[deep]'" in lines
    assert len(draws) == 1


def test_a_methods_figures_are_those_that_train_gives(file, tmp_path, monkeypatch):
    monkeypatch.setattr(dataset, "PARTITION_ROWS", 2500)
    options = ("--sample-rows", 2000, "--seed", 3)
    trained = succeed("train", file, "--method", "health-tree", "--out", tmp_path / "out", "--json", *options)
    stated = json.loads(trained)["manifest"]["results"]

    comparison = compared(file, "--methods", "classification-tree,health-tree", *options)

    result = comparison["methods"]["health-tree"]
    assert comparison["healthy_days"] == stated["healthy_days"]
    assert round(result["auroc"]["7"]["value"], 5) == stated["auroc"]["7"]
    for figure in ("caught", "alerted_days", "alerted_drives"):
        assert round(result[figure]["value"], 5) == stated["alerts"]["warning"][figure]


def test_a_share_of_the_healthy_drives_keeps_every_failed_one(file):
    by_time = ("--test-from", day(85))
    many = saved(disks(300, 120), file.with_name("many.parquet"))
    whole, part = compared(many, *QUICK, *by_time), compared(many, *QUICK, *by_time, "--healthy-share", 0.3)
    assert part["healthy_drives"] == pytest.approx(0.3 * whole["healthy_drives"], rel=0.3)
    assert part["failed_drives"] == whole["failed_drives"]
    assert (
        part["methods"]["classification-tree"]["caught"] == whole["methods"]["classification-tree"]["caught"]
    )


def test_in_the_folds_drives_that_tie_at_the_bar_count_for_the_share_that_fits():
    days = pl.DataFrame(
        {"risk": [0.5, 0, 0.5, 0.9], "weight": [12, 988, 1, 1], "serial_number": list("abcd")}
    )
    is_failing = pl.col("serial_number") > "b"
    estimate = compare.caught_in_folds(days.with_columns(real=True, failing=is_failing, healthy=~is_failing))
    assert estimate.value == pytest.approx((1 + 6 / 12) / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--methods", "magic"], 'no method "magic"; choose from boosting'),
        (["--split", "none"], "leaves nothing to compare"),
        (["--kind", "ssd"], "check --kind"),
        (["--healthy-share", "25"], "not a number from 0.001 to 1"),
    ],
)
def test_what_cannot_be_compared_is_refused(file, options, message):
    assert message in refusal("compare", file, *options)


def test_too_few_drives_are_refused(tmp_path):
    assert "it takes at least 15" in refusal("compare", saved(disks(20), tmp_path / "few.csv"), *QUICK)


def studied(readings, features):
    """Of 200 drives of two models, where every second fails on day 39."""
    grid = pl.DataFrame({"number": np.repeat(range(200), 70), "today": np.tile(range(70), 200)})
    number, today = pl.col("number"), pl.col("today")
    fleet = grid.filter((number % 2 == 1) | (today < 40)).with_columns(
        serial_number=pl.format("S{}", number),
        date=pl.lit(day(0)) + pl.duration(days=today),
        model=pl.when(number < 100).then(pl.lit("ST-A")).otherwise(pl.lit("ST-B")),
        failure=((number % 2 == 0) & (today == 39)).cast(int),
        **readings,
    )
    recipe = replace(default_recipe("hdd", "random-forest"), features=features, trees=5, leaves=255)
    with dataset.open_data([fleet], recipe.signals) as data:
        return forest_study.study_forest(data, recipe, Split("none"))


def test_the_forests_tables_show_how_early_a_sign_comes_and_that_it_differs_between_models():
    sign = (pl.col("number") % 2 == 0) & (pl.col("today") >= 38)
    is_first = pl.col("number") < 100
    readings = {"smart_5_raw": (sign & is_first).cast(int), "smart_197_raw": (sign & ~is_first).cast(int)}

    study = studied(readings, ("reallocated_sectors", "pending_sectors"))

    assert [each.published for each in study.look_aheads] == [0.903, 0.888, 0.878, 0.854]
    assert [each.exactly.mean for each in study.look_aheads] == pytest.approx([1, 1, 0.5, 0.5])
    assert [each.within.mean for each in study.look_aheads] == pytest.approx([1, 1, 5 / 6, 5 / 8])
    means = {name: [area.mean for area in row.values()] for name, row in study.across_models.items()}
    assert means == {"ST-A": [1, 0.5, 1], "ST-B": [0.5, 1, 1]}


def test_the_forest_cannot_gain_from_knowing_a_drive_again():
    study = studied({"smart_5_raw": (pl.col("number").hash(1) % 10_000).cast(int)}, ("reallocated_sectors",))
    assert study.look_aheads[-1].within.mean < 0.65


@pytest.mark.slow
def test_with_pytorch_the_networks_and_the_folds_are_printed_too(tmp_path):
    pytest.importorskip("torch")
    file = saved(disks(330, 45, follow_up=30), tmp_path / "fleet.parquet")

    output = succeed(
        "compare", file, "--methods", "random-forest,lstm,aptn", "--sample-rows", 6000, "--cross-validate"
    )

    for expected in ("\nlstm *", "\naptn *", "runs only on the server", "In folds", "0.903", "by all"):
        assert expected in output
