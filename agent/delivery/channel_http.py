"""A channel's HTTP requests, and what each answer means for the message."""

from __future__ import annotations

import hashlib
import re
from typing import Any
from urllib.parse import unquote, urlsplit

from driveagent.agent.config.defaults import Channel
from driveagent.agent.delivery import (
    DeferredError,
    DeliveryError,
    RefusedError,
    UnconfirmedError,
    http_client,
)
from driveagent.agent.delivery.secrets import quotable, read_secret
from driveagent.agent.state.database import to_json

# Any other failure is taken for a passing one, which may concern this message alone.
_ERRORS = {
    400: RefusedError,
    401: DeliveryError,
    413: RefusedError,
    422: RefusedError,
    429: DeliveryError,
    # A gateway has passed the request on.
    504: UnconfirmedError,
}
LONGEST_ANSWER_BYTES = 1 << 16


def url_of(channel: Channel) -> str:
    """Return a channel's URL, from its `url_file` or its `url`."""
    return read_secret(channel.url_file) if channel.url_file else channel.url or ""


def post(channel: Channel, url: str, document: Any, patience: float) -> None:
    """Post a JSON document, and wait `patience` seconds for the answer. Raises DeliveryError on a failure."""
    body = to_json(document).encode()
    key = hashlib.sha256(body).hexdigest()[:32]
    _check(channel, http_client.post_message(_route(channel), url, body, key, patience))


def get(channel: Channel) -> None:
    """Request a channel's URL. Raises DeliveryError on a failure."""
    _check(channel, http_client.get(_route(channel), url_of(channel), LONGEST_ANSWER_BYTES))


def _route(channel: Channel) -> http_client.Route:
    return http_client.Route(channel.timeout, channel.token_file, channel.ca_file)


def _check(channel: Channel, reply: http_client.Reply) -> None:
    """Raise the error that an answer stands for, with the receiver's own words, unless it is a success."""
    if reply.is_success:
        return
    text = re.sub(r"<[^<>]*>", " ", (reply.body or b"")[:LONGEST_ANSWER_BYTES].decode(errors="replace"))
    words = quotable(text, _secrets(channel))
    kind = DeliveryError if reply.retry_after else _ERRORS.get(reply.status, DeferredError)
    raise kind(f"{reply.error()} ({words})" if words else str(reply.error()), reply.retry_after)


def _secrets(channel: Channel) -> list[str]:
    """List what an answer may repeat and must not show: the token, and each telling part of the URL."""
    url = urlsplit(url_of(channel))
    parts = [part for part in re.split("[/?&=]", f"{url.hostname}/{url.path}?{url.query}") if len(part) > 5]
    token = [read_secret(channel.token_file)] if channel.token_file else []
    return [url.path.rstrip("/"), url.query, *parts, *map(unquote, parts), *token]
