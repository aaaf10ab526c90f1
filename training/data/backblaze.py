"""Tables in Backblaze's layout, whose columns may also be named as signals, as `replay` reads them."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import polars as pl

from driveagent.collector.histories.backblaze import DECODED_BITS, is_attribute_column, kind_of_model
from driveagent.collector.reports.ata_attributes import ATTRIBUTES, Attribute, attributes_for
from driveagent.collector.signals import KINDS, SIGNALS
from driveagent.support.errors import InputError
from driveagent.training.data import column_types
from driveagent.training.data.csv_blocks import refuse
from driveagent.training.data.files import Table

HEADER = ("date", "serial_number")
KIND = pl.Enum(KINDS)
# Where a drive sits, in the server's export and in Backblaze's files since 2023. Ask for them as for signals.
PLACES = ("host", "bay", "slot", "tags", "datacenter", "vault_id", "pod_id", "pod_slot_num")


def read(table: Table, signals: Collection[str]) -> Iterator[pl.DataFrame]:
    """Yields a table in Backblaze's layout in typed batches, with the columns that these signals need."""
    if not any(name in SIGNALS or is_attribute_column(name) for name in table.columns):
        raise InputError(f"{table.name}: no column named like smart_5_raw or reallocated_sectors")
    values = source_columns(signals)
    seen: set[str] = set()
    for batch in table.batches({*HEADER, "model", "kind", "failure", *values}.__contains__):
        column_types.require(table.name, batch, "serial_number")
        dates = column_types.dates(table.name, batch, "date", seen)
        models = column_types.texts(table.name, batch, "model").fill_null("")
        failed = column_types.flags(table.name, batch, "failure") if "failure" in batch.columns else False
        yield pl.DataFrame(
            {
                "serial_number": column_types.texts(table.name, batch, "serial_number"),
                "date": dates,
                "model": models,
                "kind": _kinds(table.name, batch, models),
                **{
                    name: (column_types.places if name in PLACES else column_types.numbers)(
                        table.name, batch, name
                    )
                    for name in batch.columns
                    if name in values
                },
            }
        ).with_columns(failure_date=pl.when(failed).then("date"))


def source_columns(signals: Collection[str]) -> set[str]:
    """The columns from which these signals can come."""
    rows = [row for row in ATTRIBUTES if row.signal in signals or _raw_column(row) in signals]
    return {*signals, *(_raw_column(row) for row in rows), *(row.signal for row in rows)}


def decode_signals(days: pl.DataFrame, signals: Collection[str]) -> pl.DataFrame:
    """Replaces the source columns by the signals, as `reading_from_columns` does on the host."""
    families = days.select("kind", "model").unique().rows()

    def given(name: str) -> pl.Expr:
        """The column of this name, or nulls if the data lacks it."""
        return pl.col(name) if name in days.columns else pl.lit(None, pl.Float64)

    def decoded(row: Attribute) -> pl.Expr:
        """An attribute's decoded value, for the drives that this row of ATTRIBUTES applies to."""
        applies = [family for family in families if row in attributes_for(*family)]
        value = _low_bits(pl.col(_raw_column(row)), row.bits) * row.scale
        if len(applies) == len(families):
            return value
        is_family = (
            (pl.col("kind") == kind) & pl.col("model").is_in([model for its, model in applies if its == kind])
            for kind in KINDS
        )
        return pl.when(pl.any_horizontal(is_family)).then(value)

    def signal(name: str) -> pl.Expr:
        """A signal from its own column, or else decoded from its attributes."""
        rows = [row for row in ATTRIBUTES if row.signal == name and _raw_column(row) in days.columns]
        return pl.coalesce(given(name), *map(decoded, rows))

    def column(name: str) -> pl.Expr:
        """A `smart_N_raw` or `smart_N_normalized` value, as `columns_from_reading` gives it on the host."""
        own = given(name)
        if name.endswith("_raw"):
            own = _low_bits(own, DECODED_BITS.get(int(name.split("_")[1]), 48))
        stand_ins = [
            signal(row.signal) // row.scale for row in attributes_for("hdd", "") if _raw_column(row) == name
        ]
        return pl.coalesce(own, *stand_ins)

    return days.select(
        pl.exclude(source_columns(signals)),
        *((signal if name in SIGNALS else column)(name).alias(name) for name in signals),
    )


def _raw_column(row: Attribute) -> str:
    return f"smart_{row.id}_raw"


def _low_bits(raw: pl.Expr, bits: int) -> pl.Expr:
    return (raw.cast(pl.Int64, strict=False) & ((1 << bits) - 1)).cast(pl.Float64)


def _kinds(source: str, batch: pl.DataFrame, models: pl.Series) -> pl.Series:
    """Each row's kind of drive, from the `kind` column, or else guessed from the model."""
    by_name = models.replace_strict(
        {model: kind_of_model(model) for model in models.unique()}, return_dtype=KIND
    )
    if "kind" not in batch.columns:
        return by_name.cast(KIND)
    stated = column_types.texts(source, batch, "kind").str.to_lowercase()
    if (is_wrong := ~stated.is_in(KINDS)).any():
        cause = f'kind is "{stated.filter(is_wrong)[0]}"; write hdd, ssd or nvme, or leave it empty'
        refuse(source, batch, pl.lit(is_wrong), cause)
    return stated.cast(KIND).fill_null(by_name.cast(KIND))
