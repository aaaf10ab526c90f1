"""A bundle's record of the drives that it learnt from, which holds hashes in place of serial numbers."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Collection
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from driveagent.model.loading import MAX_FILE_BYTES
from driveagent.support.errors import ModelError
from driveagent.support.text_files import read_text
from driveagent.training.data.dataset import DataSet, per_serial
from driveagent.training.data.split import TEST_BUCKETS, Split, bucket
from driveagent.training.fitting.export import add_to_manifest, read_manifest

FILE = "drives.txt"
# With 100,000 drives on record, one stranger in ten million is taken for one of them.
HASH_BYTES = 5


class Overlap(NamedTuple):
    """What a bundle learnt of a data set's drives."""

    # As the bundle was trained.
    split: Split
    # Their rows of `DataSet.drives`.
    drives: pl.DataFrame
    # The last day of its training data.
    last_day: date

    def in_test(self, split: Split) -> pl.Series:
        """The serial numbers of those that this split tests on days that the bundle may have learnt."""
        drives = self.drives.filter(pl.col("first_day") <= self.last_day)
        if split.by == "drive":
            drives = drives.filter(_is_held_out(drives))
        if split.test_from:
            drives = drives.filter(pl.col("last_day") >= split.test_from, split.test_from <= self.last_day)
        return drives["serial_number"]


def record(folder: Path, data: DataSet, kinds: Collection[str], split: Split) -> None:
    """Adds to a new bundle which files, drives and days it learnt from."""
    drives = _training_drives(data.drives.filter(pl.col("kind").is_in(list(kinds))), split)
    hashes = b"".join(sorted(map(_hash, drives["serial_number"])))
    (folder / FILE).write_bytes(base64.encodebytes(hashes))
    described = {
        "files": [{"name": name, "bytes": size} for name, size in data.files],
        "rows": data.rows,
        "split": split._asdict(),
        "drives": len(drives),
        "last_day": _last_day(drives, split),
    }
    add_to_manifest(folder, data=described)


def overlap(bundle: Path, data: DataSet) -> Overlap | None:
    """What the bundle learnt of these drives, or None if it does not say.

    A bundle without the record is recognised by its files' names and sizes, or by their number of rows.
    """
    with suppress(KeyError, TypeError, ValueError, OSError):  # a bare file, or a bundle from elsewhere
        stated = read_manifest(bundle)["data"]
        test_from = stated["split"]["test_from"]
        split = Split(stated["split"]["by"], test_from and date.fromisoformat(test_from))
        if (bundle / FILE).exists():
            hashes = _read_hashes(bundle / FILE)
            is_learnt = pl.Series([_hash(serial) in hashes for serial in data.drives["serial_number"]])
            return Overlap(split, data.drives.filter(is_learnt), date.fromisoformat(stated["last_day"]))
        if _has_same_file(stated, data):
            return Overlap(split, _training_drives(data.drives, split), _last_day(data.drives, split))
    return None


def _has_same_file(stated: dict[str, Any], data: DataSet) -> bool:
    """Whether the data has a file that the manifest lists, or is a copy of all under other names."""
    files = [(each["name"], each["bytes"]) for each in stated["files"]]
    return stated["rows"] == data.rows or not set(files).isdisjoint(data.files)


def _training_drives(drives: pl.DataFrame, split: Split) -> pl.DataFrame:
    """The drives that have days in the split's training part."""
    if split.by == "drive":
        return drives.filter(~_is_held_out(drives))
    return drives.filter(pl.col("first_day") <= _last_day(drives, split))


def _last_day(drives: pl.DataFrame, split: Split) -> date:
    """The last day of the split's training part."""
    return split.test_from - timedelta(days=1) if split.test_from else max(drives["last_day"])


def _is_held_out(drives: pl.DataFrame) -> pl.Series:
    return per_serial(drives["serial_number"], bucket) < TEST_BUCKETS


def _hash(serial: str) -> bytes:
    return hashlib.sha256(serial.encode()).digest()[-HASH_BYTES:]


def _read_hashes(file: Path) -> set[bytes]:
    """The hashes in a bundle's record. Raises ModelError if it is damaged."""
    try:
        joined = base64.b64decode("".join(read_text(file, MAX_FILE_BYTES).split()), validate=True)
    except ValueError as error:
        raise ModelError(f"{file}: is damaged ({error}); copy the bundle again") from error
    return {joined[start : start + HASH_BYTES] for start in range(0, len(joined), HASH_BYTES)}
