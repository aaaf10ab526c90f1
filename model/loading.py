"""Loads what `models:` names: a shipped bundle, a bundle's folder, or a bare LightGBM text file."""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from driveagent.collector.errors import InputError, ModelError
from driveagent.collector.textfile import MIB, read_text
from driveagent.model.bundle import Bundle, Curve, Partition, Thresholds
from driveagent.model.features import parse_feature
from driveagent.model.lightgbm_text import parse_forest
from driveagent.model.trees import Forest

FORMAT = 1
MANIFEST = "manifest.json"
MAX_FILE_BYTES = 32 * MIB
SHIPPED = Path(__file__).parent / "bundles"
# The shipped bundle that scores each kind. A kind without one is judged by the rules alone.
BUILTIN = {"hdd": "hdd", "ssd": "flash", "nvme": "flash"}
# A bare file brings no thresholds, so these are a classifier's usual ones. Its `p` is never used.
BARE_THRESHOLDS = Thresholds(p=100, floor=0.5, critical=0.9)


def locate(kind: str, choice: str) -> Path | None:
    if choice == "builtin":
        return SHIPPED / BUILTIN[kind] if kind in BUILTIN else None
    return None if choice == "none" else Path(choice)


def load_bundle(path: Path, network_too: bool = False) -> Bundle:
    """A network's bundle has no forests, and only the trainer can score with it."""
    try:
        return _load_folder(path, network_too) if path.is_dir() else _load_bare(path)
    except InputError as error:
        raise ModelError(str(error)) from error
    except (ModelError, OSError) as error:
        raise ModelError(f"{path}: {error}") from error


def _load_bare(path: Path) -> Bundle:
    text = read_text(path, MAX_FILE_BYTES)
    forest = parse_forest(text)
    return Bundle(
        version=f"{path.stem}-{zlib.crc32(text.encode()):08x}",
        features=tuple(map(parse_feature, forest.feature_names)),
        thresholds=BARE_THRESHOLDS,
        partitions=(Partition(0, (forest,)),),
    )


def _load_folder(folder: Path, network_too: bool = False) -> Bundle:
    try:
        manifest = json.loads(read_text(folder / MANIFEST, MAX_FILE_BYTES))
        if manifest["format"] != FORMAT:
            raise ModelError(f"bundle format {manifest['format']} is not {FORMAT}; upgrade driveagent")
        if (is_network := "network" in manifest) and not network_too:
            raise ModelError(
                "a neural network, which a host cannot run; name it under `networks:` in the server's config"
            )
        names = tuple(manifest["features"])
        bundle = Bundle(
            version=str(manifest["version"]),
            features=tuple(map(parse_feature, names)),
            thresholds=Thresholds(*(_number(manifest["thresholds"][key]) for key in Thresholds._fields)),
            partitions=tuple(_partition(folder, entry, names) for entry in manifest["partitions"]),
            age_signals=tuple(map(str, manifest.get("age_signals", ()))),
            reference=_curve(manifest["reference"]),
            kind=str(manifest["kind"]),
            protocols=tuple(manifest["protocols"]),
            has_health_degree=manifest.get("health_degree") is True,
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


def _partition(folder: Path, entry: Mapping[str, Any], names: tuple[str, ...]) -> Partition:
    forests = tuple(_forest(folder, file, names) for file in entry["models"])
    return Partition(_number(entry.get("from_hours", 0)), forests, _curve(entry.get("calibration", ())))


def _forest(folder: Path, file: str, names: tuple[str, ...]) -> Forest:
    if Path(file).name != file:
        raise ModelError(f'the model file "{file}" is not in the bundle\'s own folder')
    forest = parse_forest(read_text(folder / file, MAX_FILE_BYTES))
    if forest.feature_names != names:
        raise ModelError(f"{file} has other features than {MANIFEST} lists")
    return forest


def _number(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError(f"{value} is no finite number")
    return number


def _curve(points: Any) -> Curve:
    return tuple(sorted((_number(x), _number(y)) for x, y in points))
