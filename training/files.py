"""Finds the tables in what the user names: files, folders and zips, of CSV or Parquet."""

from __future__ import annotations

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import IO, NamedTuple, cast

import polars as pl

from driveagent.collector.errors import InputError
from driveagent.collector.tables import SNIFF_BYTES, column_name, sniff_layout
from driveagent.training.csv_blocks import read_blocks

BATCH_ROWS = 500_000
MAX_TABLES = 100_000
# Daily logs pack about 10 to 1.
MAX_PACKING_RATIO = 1000
_USUAL_PACKING_RATIO = 10
_TEXT = (".csv", ".tsv", ".csv.gz")
_PARQUET_MARK, _GZIP_MARK, _ZIP_MARK = b"PAR1", b"\x1f\x8b", b"PK\x03\x04"
_DAMAGE = (
    EOFError,
    gzip.BadGzipFile,
    lzma.LZMAError,
    pl.exceptions.PolarsError,
    zipfile.BadZipFile,
    zlib.error,
    # zipfile raises these two for a garbled name and a garbled version.
    UnicodeDecodeError,
    NotImplementedError,
)


class Table(NamedTuple):
    name: str
    columns: tuple[str, ...]
    size_bytes: int
    # Exact for Parquet, and a guess for CSV.
    rows: int
    # Gives the columns that its argument wants, a part of the rows at a time.
    batches: Callable[[Callable[[str], bool]], Iterator[pl.DataFrame]]


def find_tables(paths: Sequence[Path], headers: Sequence[Collection[str]]) -> list[Table]:
    """A table's header must hold all the columns of one of `headers`."""
    tables: list[Table] = []
    for path in paths:
        before = len(tables)
        with _reading(str(path)):
            for file in files_in(path):
                for table in _tables(file, headers):
                    if len(tables) == MAX_TABLES:
                        raise InputError(f"{path}: more than {MAX_TABLES:,} files; name fewer")
                    tables.append(table)
        if len(tables) == before:
            raise InputError(f"{path}: holds no .csv, .parquet or .zip file")
    return tables


def frame_table(name: str, frame: pl.LazyFrame, size_bytes: int, headers: Sequence[Collection[str]]) -> Table:
    names = {column_name(header): header for header in frame.collect_schema()}
    if len(names) < len(frame.collect_schema()):
        raise InputError(f"{name}: two columns differ only in case or spacing; remove one")
    if missing := min((set(header).difference(names) for header in headers), key=len):
        raise InputError(f"{name}: lacks the columns {', '.join(sorted(missing))}; is it the right file?")
    rows = frame.select(pl.len()).collect().item()

    def batches(wanted: Callable[[str], bool]) -> Iterator[pl.DataFrame]:
        chosen = frame.select(pl.nth(index).alias(new) for index, new in enumerate(names) if wanted(new))
        with _reading(name):
            for start in range(0, rows, BATCH_ROWS):
                yield chosen.slice(start, BATCH_ROWS).collect()

    return Table(name, tuple(names), size_bytes, rows, batches)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0] or "it ends early"
        raise InputError(f"{name}: damaged ({cause}); fetch it again") from error
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror or error}") from error


def _is_data(path: PurePath, endings: tuple[str, ...]) -> bool:
    """Backblaze's zips also hold the ._ shadows that macOS adds."""
    is_hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    return path.name.lower().endswith(endings) and not is_hidden


def files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    endings = (*_TEXT, ".parquet", ".zip")
    return sorted(file for file in path.rglob("*") if _is_data(file.relative_to(path), endings))


def _tables(path: Path, headers: Sequence[Collection[str]]) -> Iterator[Table]:
    with _reading(str(path)):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file; save it first, as it is read more than once")
        with path.open("rb") as file:
            mark = file.read(4)
        size = path.stat().st_size
        if mark == _PARQUET_MARK:
            yield frame_table(str(path), pl.scan_parquet(path, glob=False), size, headers)
        elif mark == _ZIP_MARK:
            yield from _zipped_tables(path, headers)
        elif mark.startswith(_GZIP_MARK):
            unpacked = size * _USUAL_PACKING_RATIO
            yield _csv_table(str(path), lambda: cast(IO[bytes], gzip.open(path)), size, unpacked, headers)  # noqa: SIM115
        else:
            yield _csv_table(str(path), lambda: path.open("rb"), size, size, headers)


def _zipped_tables(path: Path, headers: Sequence[Collection[str]]) -> Iterator[Table]:
    def opener(member: zipfile.ZipInfo) -> Callable[[], IO[bytes]]:
        return lambda: zipfile.ZipFile(path).open(member)

    with zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if _is_data(PurePath(each.filename), _TEXT[:2])]
    for member in sorted(members, key=lambda each: each.filename):
        name = f"{path}/{member.filename}"
        _check_packing(name, member.compress_size, member.file_size)
        try:
            table = _csv_table(name, opener(member), member.compress_size, member.file_size, headers)
        except RuntimeError as error:  # a password, or a compression that Python lacks
            raise InputError(f"{name}: cannot unpack it; unzip the archive and name the folder") from error
        yield table


def _check_packing(name: str, size: int, unpacked: int) -> None:
    if unpacked > max(size * MAX_PACKING_RATIO, SNIFF_BYTES):
        raise InputError(f"{name}: unpacks to over {MAX_PACKING_RATIO} times its size")


def _csv_table(
    name: str, open_it: Callable[[], IO[bytes]], size: int, unpacked: int, headers: Sequence[Collection[str]]
) -> Table:
    with open_it() as file:
        start = file.read(SNIFF_BYTES)
    # Where none fits, the refusal names what the likeliest lacks.
    required = max(headers, key=lambda header: sum(column.encode() in start[:4096] for column in header))
    for header in reversed(headers):
        with suppress(InputError):
            sniff_layout(name, start, header)
            required = header
    layout = sniff_layout(name, start, required)

    def batches(wanted: Callable[[str], bool]) -> Iterator[pl.DataFrame]:
        with _reading(name), open_it() as file:
            for block in read_blocks(name, file, layout, wanted, required):
                if not file.closed:
                    _check_packing(name, size, file.tell())
                yield block

    return Table(name, layout.columns, size, unpacked * start.count(b"\n") // len(start), batches)
