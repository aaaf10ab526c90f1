"""Writes a bundle: LightGBM's text for each forest, and the manifest."""

from __future__ import annotations

import json
import re
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from driveagent.model.loading import FORMATS, MANIFEST
from driveagent.model.verdict import LOST_DATA
from driveagent.training.fitting.calibration import reference
from driveagent.training.fitting.fit import Fit
from driveagent.training.methods.catalogue import HEALTH_TREE

# A drive that speaks another protocol, such as a SAS disk, is scored but marked as not validated.
USUAL_PROTOCOLS = {"hdd": ["ata"], "ssd": ["ata"], "nvme": ["nvme"]}


def write_bundle(fit: Fit, folder: Path, about: Mapping[str, Any]) -> None:
    """Writes the fitted forests and their manifest, which includes `about`. The version is a checksum."""
    texts: dict[str, str] = {}
    partitions = []
    for ensemble in fit.ensembles:
        names = [f"forest-{len(texts) + number}.txt" for number in range(1, len(ensemble.forests) + 1)]
        texts.update(zip(names, (forest.model_to_string() for forest in ensemble.forests)))
        partitions.append(
            {"from_hours": ensemble.from_hours, "models": names, "calibration": ensemble.calibration}
        )
    model = {
        "kind": fit.recipe.kind,
        "protocols": USUAL_PROTOCOLS[fit.recipe.kind],
        "features": [feature.name for feature in fit.features],
        "thresholds": fit.recipe.thresholds._asdict(),
        "age_signals": fit.recipe.age_signals if len(partitions) > 1 else (),
        "partitions": partitions,
        "reference": reference(fit.cross_validated),
        **({"health_degree": True} if fit.recipe.method == HEALTH_TREE else {}),
        **({"replaces_rules": True} if fit.recipe.replace_rules else {}),
    }
    name = fit.recipe.kind
    if fit.recipe.label == LOST_DATA:
        name, model["predicts"] = f"{name}-loss", LOST_DATA
    version = f"{name}-{zlib.crc32(json.dumps([model, texts]).encode()):08x}"
    for file, text in texts.items():
        (folder / file).write_text(text, encoding="utf-8")
    _write_manifest(
        folder,
        {
            "format": FORMATS[fit.recipe.label],
            "version": version,
            **model,
            "recipe": asdict(fit.recipe),
            **about,
        },
    )


def read_manifest(folder: Path) -> dict[str, Any]:
    """A bundle's manifest, unchecked. Call it only for a bundle that has loaded."""
    return dict(json.loads((folder / MANIFEST).read_bytes()))


def add_to_manifest(folder: Path, **entries: Any) -> None:
    _write_manifest(folder, {**read_manifest(folder), **entries})


def _write_manifest(folder: Path, manifest: Mapping[str, Any]) -> None:
    text = json.dumps(manifest, indent=1, default=str)
    # A pair of numbers reads better on one line.
    text = re.sub(r"\[\n +([-+.\de]+),\n +([-+.\de]+)\n +\]", r"[\1, \2]", text)
    (folder / MANIFEST).write_text(text + "\n", encoding="utf-8")
