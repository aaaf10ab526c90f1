"""Keeps requests from loading its guessers of encodings: up to 5 MiB, for replies that we read as bytes."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


@contextmanager
def without_encoding_guessers() -> Iterator[None]:
    # Before 2.32, requests insists on one of them, but only asks for its version.
    chardet = ModuleType("chardet")
    vars(chardet)["__version__"] = "4.0.0"
    stand_ins: dict[str, Any] = {"chardet": chardet, "charset_normalizer": None}
    added = {name: module for name, module in stand_ins.items() if name not in sys.modules}
    sys.modules.update(added)
    try:
        yield
    finally:
        for name in added:
            del sys.modules[name]
