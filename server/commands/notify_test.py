"""`driveagent-server notify-test`: sends a test message to each receiver, and says which took it."""

from __future__ import annotations

import logging
from argparse import Namespace
from collections.abc import Callable
from functools import partial

from driveagent.server.notify import alertmanager
from driveagent.server.notify.apprise_delivery import send
from driveagent.server.service import Service
from driveagent.support.command_line import Result
from driveagent.support.errors import InputError
from driveagent.support.terminal import table

TITLE = "Test message: driveagent-server"


def notify_test(service: Service, arguments: Namespace) -> Result:
    """Sends a test message to each chosen receiver, and reports which took it."""
    # Apprise's warnings can quote a URL, with the secret in it.
    logging.getLogger("apprise").setLevel(logging.CRITICAL)
    body = "\n".join(filter(None, ("This is a test. No drive needs anything.", service.config.public_url)))
    senders: list[tuple[str, str, Callable[[], bool]]] = [
        (each.receiver.name, str(each.apprise[0].service_name), partial(send, each, TITLE, body, "warning"))
        for each in service.targets.values()
    ]
    senders += [
        (
            "alertmanager",
            alertmanager.address_of(url),
            partial(alertmanager.send_test, url, TITLE, body, service.now()),
        )
        for url in service.config.notify.alertmanagers
    ]
    if not senders:
        raise InputError("no receiver is set up; add one under `notify` in the server's config")
    if not (chosen := [each for each in senders if arguments.receiver in (None, each[0])]):
        names = ", ".join(dict.fromkeys(name for name, *_ in senders))
        raise InputError(f'no receiver is named "{arguments.receiver}"; it may be one of {names}')
    results = [(name, through, deliver()) for name, through, deliver in chosen]
    rows = [
        (name, through, "sent" if is_sent else "FAILED; check its URL, and that it is up")
        for name, through, is_sent in results
    ]
    return Result(
        {"receivers": [dict(zip(("name", "through", "sent"), each)) for each in results]},
        table([("RECEIVER", "THROUGH", "RESULT"), *rows]),
        0 if all(is_sent for *_, is_sent in results) else 1,
    )
