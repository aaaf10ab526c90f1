"""A bundle's score for many drive-days at once, through LightGBM itself."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import lightgbm
import numpy as np
import polars as pl

from driveagent.collector.signals import KINDS
from driveagent.model.bundle import Bundle, adapted
from driveagent.model.loading import MAX_FILE_BYTES, load_bundle, locate
from driveagent.model.trees import ZERO, Forest, Split
from driveagent.support.errors import ModelError
from driveagent.support.text_files import read_text
from driveagent.training.data.features import has_any_signal
from driveagent.training.deep.loader import load_network
from driveagent.training.fitting.calibration import calibrate
from driveagent.training.fitting.export import read_manifest
from driveagent.training.methods.examples import Numbers

if TYPE_CHECKING:
    from driveagent.training.deep.network import Network


class Scorer(NamedTuple):
    """A bundle with its LightGBM boosters or its network loaded."""

    path: Path
    bundle: Bundle
    # As the bundle's partitions and their forests.
    boosters: tuple[tuple[lightgbm.Booster, ...], ...]
    # In the place of the boosters.
    network: Network | None = None


def load_scorers(choices: Mapping[str, str]) -> dict[str, Scorer]:
    """Loads a scorer for each kind of drive, from a `models:` value: `builtin`, `none` or a path."""
    paths = {kind: locate(kind, choice) for kind, choice in choices.items()}
    return {kind: _load(path, kind) for kind, path in paths.items() if path}


@cache
def builtin() -> Mapping[str, Scorer]:
    """The scorers of the shipped bundles."""
    return load_scorers(dict.fromkeys(KINDS, "builtin"))


def scores(scorer: Scorer, features: pl.DataFrame, current: pl.DataFrame) -> pl.Series:
    """The bundle's calibrated score for each row of `features`, as a host would compute it."""
    bundle = scorer.bundle
    columns = [features[feature.name].to_numpy() for feature in bundle.features]
    ages = current.with_columns(age=pl.coalesce(*bundle.age_signals, 0.0))["age"].to_numpy()
    starts = [partition.from_hours for partition in bundle.partitions]
    places = np.searchsorted(starts[1:], ages, side="right")
    result = np.zeros(len(features))
    if scorer.network:
        result = calibrate(bundle.partitions[0].calibration, scorer.network.outputs(columns, current["key"]))
    for place, (partition, boosters) in enumerate(zip(bundle.partitions, scorer.boosters)):
        if (rows := places == place).any():
            own = columns if rows.all() else [column[rows] for column in columns]
            outputs = [_predict(booster, forest, own) for booster, forest in zip(boosters, partition.forests)]
            result[rows] = calibrate(partition.calibration, np.mean(outputs, axis=0))
    return current.select(score=pl.when(has_any_signal(bundle.features)).then(pl.Series(result))).to_series()


def importance(scorer: Scorer) -> dict[str, float]:
    """Each feature's share of the splits' gain, largest first."""
    if scorer.network:
        return {}
    gains = np.sum(
        [each.feature_importance("gain") for boosters in scorer.boosters for each in boosters], axis=0
    )
    shares = {
        each.name: float(gain / gains.sum()) for each, gain in zip(scorer.bundle.features, gains) if gain
    }
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _load(path: Path, kind: str) -> Scorer:
    """Loads one bundle as a scorer for this kind of drive."""
    stated = load_bundle(path, network_too=True)
    bundle = adapted(stated, kind)
    if not bundle.partitions[0].forests:
        return Scorer(path, bundle, (), load_network(path, stated))
    groups = [[path]]
    if path.is_dir():
        groups = [[path / name for name in each["models"]] for each in read_manifest(path)["partitions"]]
    boosters = tuple(tuple(map(_booster, files)) for files in groups)
    return Scorer(path, bundle, boosters)


def _booster(file: Path) -> lightgbm.Booster:
    """Loads a LightGBM text file."""
    # LightGBM aborts the process where an editor has made the trees' stated sizes wrong. It needs none.
    lines = read_text(file, MAX_FILE_BYTES).split("\n")
    text = "\n".join(line for line in lines if not line.startswith("tree_sizes="))
    try:
        return lightgbm.Booster(model_str=text)
    except lightgbm.basic.LightGBMError as error:
        raise ModelError(f"{file}: LightGBM cannot read it ({error}); export the model again") from error


def _predict(booster: lightgbm.Booster, forest: Forest, columns: list[Numbers]) -> Numbers:
    """The booster's output for each row. A row that crosses no threshold reuses the previous row's output."""
    is_new = np.zeros(len(columns[0]), dtype=bool)
    is_new[0] = True
    for index, edges in _split_thresholds(forest).items():
        column = columns[index]
        moved = np.flatnonzero(column.view(np.int64)[1:] != column.view(np.int64)[:-1])
        if edges is not None:
            moved = moved[np.searchsorted(edges, column[moved]) != np.searchsorted(edges, column[moved + 1])]
        is_new[moved + 1] = True
    rows = np.flatnonzero(is_new)
    outputs = booster.predict(np.column_stack([column[rows] for column in columns]), num_threads=1)
    return np.repeat(np.asarray(outputs), np.diff(rows, append=len(is_new)))


def _split_thresholds(forest: Forest) -> dict[int, list[float] | None]:
    """The sorted thresholds at which the forest splits on each feature. None for a categorical one."""
    # Zero can count as missing, and NaN sorts above infinity.
    edges: dict[int, set[float]] = defaultdict(lambda: {-2 * ZERO, ZERO, np.inf})
    categorical = set()
    nodes = list(forest.trees)
    while nodes:
        if isinstance(node := nodes.pop(), Split):
            edges[node.feature].add(node.threshold)
            nodes += (node.left, node.right)
            if node.categories is not None:
                categorical.add(node.feature)
    return {index: None if index in categorical else sorted(values) for index, values in edges.items()}
