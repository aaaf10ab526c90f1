"""The one module that speaks HTTP. Importing it costs 18 MiB, so the daemon itself never does."""

from __future__ import annotations

import io
import ssl
import time
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from typing import NamedTuple

import requests

from driveagent.agent.config.defaults import Upstream
from driveagent.agent.config.urls import is_loopback
from driveagent.agent.delivery import DeliveryError, UnconfirmedError
from driveagent.agent.delivery.deadline import call_with_timeout
from driveagent.agent.delivery.secrets import read_secret
from driveagent.support import __version__
from driveagent.support.text_files import MIB


class Route(NamedTuple):
    """The timeout, credentials and proxy for reaching one receiver."""

    timeout: float
    token_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    proxy: str | None = None


class Reply(NamedTuple):
    status: int
    # None where it passed the limit or broke off.
    body: bytes | None
    retry_after: float = 0

    @property
    def is_success(self) -> bool:
        return 200 <= self.status < 300

    def error(self) -> DeliveryError:
        """Turn an unsuccessful status into a DeliveryError."""
        if self.status in (401, 403):
            return DeliveryError(
                f"the token was refused (HTTP {self.status}), or there is none; check token_file"
            )
        if 300 <= self.status < 400:
            return DeliveryError(f"a redirect (HTTP {self.status}) is never followed; use the final URL")
        return DeliveryError(f"HTTP {self.status}", self.retry_after)


class _Session(requests.Session):
    def get_redirect_target(self, resp: requests.Response) -> None:
        """Report no redirect. Even with redirects off, requests would read the whole body of one."""


def route_to(upstream: Upstream) -> Route:
    """Take the route to the server from the `upstream:` settings."""
    return Route(*(getattr(upstream, field) for field in Route._fields))


def post_json(
    route: Route, url: str, body: bytes, encoding: str | None = None, token: str | None = None
) -> Reply:
    headers = {"Content-Type": "application/json", **({"Content-Encoding": encoding} if encoding else {})}
    return call_with_timeout(route.timeout, lambda: _exchange(route, url, headers, body, MIB, token))


def post_message(route: Route, url: str, body: bytes, key: str, patience: float) -> Reply:
    """Post JSON that should arrive only once, and wait `patience` seconds in all for the reply.

    Raises UnconfirmedError if the body was sent and no reply came. A receiver knows a repeat by its `key`.
    """
    headers = {"Content-Type": "application/json", "Idempotency-Key": f'"{key}"'}
    # Once the stream is closed, a request that was given up cannot send it later.
    with io.BytesIO(body) as stream:
        try:
            return call_with_timeout(
                patience, lambda: _exchange(route, url, headers, stream, MIB, None, patience)
            )
        except DeliveryError as error:
            if stream.tell():
                raise UnconfirmedError(str(error)) from None
            raise


def get(route: Route, url: str, limit_bytes: int) -> Reply:
    return call_with_timeout(route.timeout, lambda: _exchange(route, url, {}, None, limit_bytes))


def _exchange(
    route: Route,
    url: str,
    headers: Mapping[str, str],
    body: bytes | io.BytesIO | None,
    limit_bytes: int,
    token: str | None = None,
    patience: float | None = None,
) -> Reply:
    """Make one request: a POST if there is a body, and else a GET. Raises DeliveryError without a reply."""
    token = read_secret(route.token_file) if route.token_file else token

    def authorise(request: requests.PreparedRequest) -> requests.PreparedRequest:
        # As `auth`, since requests lets a .netrc file overrule a plain header.
        request.headers["Authorization"] = f"Bearer {token}"
        return request

    certificate = (str(route.cert_file), str(route.key_file or route.cert_file)) if route.cert_file else None
    try:
        with _Session() as session:
            # A proxy from the environment would see in the clear what was meant for loopback.
            session.trust_env = not is_loopback(url)
            with session.request(
                "GET" if body is None else "POST",
                url,
                data=body,
                headers={"User-Agent": f"driveagent/{__version__}", "Accept-Encoding": "identity", **headers},
                auth=authorise if token else None,
                timeout=(route.timeout, patience or route.timeout),
                allow_redirects=False,
                proxies={"http": route.proxy, "https": route.proxy} if route.proxy else {},
                stream=True,
                # The system's authorities, where requests from pip would trust only its own.
                verify=str(route.ca_file or ssl.get_default_verify_paths().cafile or "") or True,
                cert=certificate,
            ) as response:
                delay = _retry_after_seconds(response.headers.get("Retry-After", ""))
                return Reply(response.status_code, _body(response, limit_bytes), delay)
    except (OSError, ValueError) as error:
        raise DeliveryError(_cause(error)) from None


def _body(response: requests.Response, limit_bytes: int) -> bytes | None:
    """Read a response's body. Return None if it passes the limit or breaks off."""
    received = bytearray()
    try:
        for chunk in response.iter_content(1024):
            received += chunk
            if len(received) > limit_bytes:
                return None
    except OSError:
        return None
    return bytes(received)


def _retry_after_seconds(retry_after: str) -> float:
    """Turn a Retry-After header, which is a number or a date, into seconds from now."""
    try:
        date = parsedate_tz(retry_after)
        return max(0, mktime_tz(date) - time.time() if date else float(int(retry_after)))
    except (ValueError, OverflowError):
        return 0


def _cause(error: BaseException) -> str:
    """Explain a failed request in one line.

    This uses the innermost error, as the outer ones quote the URL, which can be a secret.
    """
    prefix = "proxy: " if isinstance(error, requests.exceptions.ProxyError) else ""
    if isinstance(error, requests.Timeout):
        return "no answer in time"
    if type(error) is OSError and "TLS" in str(error):
        return str(error)  # requests names the certificate file that it cannot find
    while inner := error.__cause__ or error.__context__:
        if isinstance(error, ssl.SSLError):
            break
        error = inner
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"TLS: {error.verify_message}; for a private authority, set ca_file"
    if isinstance(error, ssl.SSLError):
        reason = str(error.reason or "failed").lower().replace("_", " ")
        return f"TLS: {reason}; check the URL and the certificates"
    return prefix + (getattr(error, "strerror", None) or f"the exchange failed ({type(error).__name__})")
