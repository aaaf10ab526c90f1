"""Loads what `models:` names: a shipped bundle, a bundle's folder, or a bare LightGBM text file."""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from driveagent.model.bundle import Bundle, Curve, Partition, Thresholds
from driveagent.model.features import parse_feature
from driveagent.model.lightgbm_text import count_leaves, parse_forest
from driveagent.model.score_range import highest_score, require_probabilities
from driveagent.model.trees import Forest
from driveagent.model.verdict import FAILURE, LOST_DATA
from driveagent.support.errors import InputError, ModelError
from driveagent.support.text_files import MIB, read_text

# Releases that know only format 1 must refuse a score for lost data, or they would show it as a risk.
FORMATS = {FAILURE: 1, LOST_DATA: 2}
MANIFEST = "manifest.json"
MAX_MANIFEST_BYTES = 8 * MIB
# These three are for all of a bundle's forests together, and keep it within the service's memory.
MAX_FILE_BYTES, MAX_FORESTS, MAX_LEAVES = 32 * MIB, 200, 500_000
SHIPPED = Path(__file__).parent / "bundles"
# The shipped bundle that scores each kind. A kind without one is judged by the rules alone.
BUILTIN = {"hdd": "hdd", "ssd": "flash", "nvme": "flash"}
# A bare file brings no thresholds, so these are a classifier's usual ones. Its `p` is never used.
BARE_THRESHOLDS = Thresholds(p=100, floor=0.5, critical=0.9)


def locate(kind: str, choice: str) -> Path | None:
    """The path of the model that a `models:` setting names, or None for no model."""
    if choice == "builtin":
        return SHIPPED / BUILTIN[kind] if kind in BUILTIN else None
    return None if choice == "none" else Path(choice)


def load_bundle(path: Path, network_too: bool = False) -> Bundle:
    """Loads a bundle's folder or a LightGBM file.

    Raises ModelError if it is unusable. A neural network's bundle is refused unless `network_too` is set, as
    only the trainer can score with it.
    """
    try:
        bundle = _load_folder(path, network_too) if path.is_dir() else _load_bare(path)
        require_probabilities(bundle)
    except InputError as error:
        raise ModelError(str(error)) from error
    except (ModelError, OSError) as error:
        raise ModelError(f"{path}: {error}") from error
    return bundle._replace(highest_score=highest_score(bundle.partitions))


def _load_bare(path: Path) -> Bundle:
    """Loads a single LightGBM file as a bundle with default thresholds."""
    [text] = _read_forests([path])
    forest = parse_forest(text)
    return Bundle(
        version=f"{path.stem}-{zlib.crc32(text.encode()):08x}",
        features=tuple(map(parse_feature, forest.feature_names)),
        thresholds=BARE_THRESHOLDS,
        partitions=(Partition(0, (forest,)),),
    )


def _load_folder(folder: Path, network_too: bool) -> Bundle:
    """Loads and checks a bundle's manifest and forests."""
    try:
        manifest = json.loads(read_text(folder / MANIFEST, MAX_MANIFEST_BYTES))
        if manifest["format"] not in FORMATS.values():
            raise ModelError(f"bundle format {manifest['format']} is not 1 or 2; upgrade driveagent")
        if (predicts := manifest.get("predicts", FAILURE)) not in FORMATS:
            raise ModelError(
                f'it predicts "{predicts}", which this release does not know; upgrade driveagent'
            )
        if (is_network := "network" in manifest) and not network_too:
            raise ModelError(
                "a neural network, which a host cannot run; name it under `networks:` in the server's config"
            )
        names = tuple(manifest["features"])
        files = [file for entry in manifest["partitions"] for file in entry["models"]]
        texts = _read_forests([_within(folder, file) for file in files])
        forests = {file: _forest(file, text, names) for file, text in zip(files, texts)}
        bundle = Bundle(
            version=str(manifest["version"]),
            features=tuple(map(parse_feature, names)),
            thresholds=Thresholds(
                *(_finite_number(manifest["thresholds"][key]) for key in Thresholds._fields)
            ),
            partitions=tuple(_partition(entry, forests) for entry in manifest["partitions"]),
            age_signals=tuple(map(str, manifest.get("age_signals", ()))),
            reference=_curve(manifest["reference"]),
            kind=str(manifest["kind"]),
            protocols=tuple(manifest["protocols"]),
            has_health_degree=manifest.get("health_degree") is True,
            predicts=predicts,
            replaces_rules=manifest.get("replaces_rules") is True,
        )
    except KeyError as error:
        raise ModelError(f"{MANIFEST} lacks the key {error}") from error
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ModelError(f"{MANIFEST} is damaged ({error})") from error
    if not bundle.partitions or not (is_network or all(each.forests for each in bundle.partitions)):
        raise ModelError(f"{MANIFEST} names no model file")
    if not 0 < bundle.thresholds.p <= 100:
        raise ModelError(f"{MANIFEST} needs a p above 0 and at most 100")
    return bundle


def _partition(entry: Mapping[str, Any], forests: Mapping[str, Forest]) -> Partition:
    """Builds one age partition from its entry in the manifest."""
    own = tuple(forests[file] for file in entry["models"])
    return Partition(_finite_number(entry.get("from_hours", 0)), own, _curve(entry.get("calibration", ())))


def _within(folder: Path, file: str) -> Path:
    """The path of a model file. Raises ModelError if its name leads out of the bundle's folder."""
    if Path(file).name != file:
        raise ModelError(f'the model file "{file}" is not in the bundle\'s own folder')
    return folder / file


def _read_forests(files: Sequence[Path]) -> list[str]:
    """Reads the forests' files, and raises ModelError if together they exceed the size limits."""
    if len(files) > MAX_FORESTS:
        raise ModelError(f"more than {MAX_FORESTS} forests; train fewer members")
    texts = []
    for file in files:
        texts.append(read_text(file, MAX_FILE_BYTES))
        if sum(map(len, texts)) > MAX_FILE_BYTES:
            raise ModelError(f"its forests are larger than {MAX_FILE_BYTES // MIB} MiB; train fewer trees")
    if sum(map(count_leaves, texts)) > MAX_LEAVES:
        raise ModelError(f"more than {MAX_LEAVES:,} leaves; train fewer or smaller trees")
    return texts


def _forest(file: str, text: str, names: tuple[str, ...]) -> Forest:
    """Parses one forest, and checks that it has the manifest's features."""
    forest = parse_forest(text)
    if forest.feature_names != names:
        raise ModelError(f"{file} has other features than {MANIFEST} lists")
    return forest


def _finite_number(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError(f"{value} is no finite number")
    return number


def _curve(points: Any) -> Curve:
    """A manifest's list of points as a sorted curve."""
    return tuple(sorted((_finite_number(x), _finite_number(y)) for x, y in points))
