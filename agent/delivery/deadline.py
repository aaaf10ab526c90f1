"""A limit on a call's whole time. A library's own timeout misses a stuck resolver and a trickling reply."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable
from typing import TypeVar

from driveagent.agent.delivery import DeliveryError

Value = TypeVar("Value")

# A thread cannot be killed, so this bounds what abandoned calls can hold on to.
_places = threading.BoundedSemaphore(32)


def within(seconds: float, call: Callable[[], Value]) -> Value:
    results: queue.SimpleQueue[tuple[Value] | Exception] = queue.SimpleQueue()

    def work() -> None:
        try:
            results.put((call(),))
        except Exception as error:
            results.put(error)
        finally:
            _places.release()

    if not _places.acquire(blocking=False):
        raise DeliveryError(
            "too many earlier attempts still hang; check the receivers, or restart driveagentd"
        )
    threading.Thread(target=work, daemon=True).start()
    try:
        result = results.get(timeout=seconds)
    except queue.Empty:
        raise DeliveryError(f"no answer within {seconds:g} s") from None
    if isinstance(result, Exception):
        raise result
    return result[0]
