"""Named tuples to JSON and back, by field name, so that a stored record outlives a change of its class."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

Record = TypeVar("Record")


def flatten(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    if hasattr(value, "_fields"):
        return {name: flatten(field) for name, field in zip(value._fields, value)}
    return [flatten(item) for item in value]


def reviver(record: Callable[..., Record], /, **nested: Callable[[Any], Any]) -> Callable[[Any], Record]:
    """`nested` revives the fields that are not plain JSON. A field that the data lacks takes its default."""

    def revive(data: Mapping[str, Any]) -> Record:
        inner = {
            name: revive_field(data[name])
            for name, revive_field in nested.items()
            if data.get(name) is not None
        }
        return record(**{**data, **inner})

    return revive


def each(revive: Callable[[Any], Record]) -> Callable[[Any], tuple[Record, ...]]:
    return lambda items: tuple(map(revive, items))
