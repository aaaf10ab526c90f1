"""The dashboard's cookies: the session, and the result of an action on its way to the next page."""

from __future__ import annotations

from base64 import urlsafe_b64decode, urlsafe_b64encode
from typing import NamedTuple

from fastapi import Request, Response

from driveagent.server.web.sub_path import root

SESSION, RESULT = "driveagent_session", "driveagent_result"
RESULT_LIFETIME = 60
# A browser keeps no cookie of more than 4 KiB.
_LONGEST_RESULT = 2000


class Result(NamedTuple):
    """What a page says of the action that has led to it."""

    text: str
    is_refusal: bool = False
    # The time of a mark, by which the page offers to undo it.
    marked: float | None = None


def read_cookie(request: Request, name: str) -> str:
    """The cookie's value, or nothing. Of two with this name it is the first, which has the longer path."""
    pairs = (each.strip().partition("=") for each in ";".join(request.headers.getlist("cookie")).split(";"))
    return next((value for key, _, value in pairs if key == name), "")


def set_cookie(request: Request, response: Response, name: str, value: str, seconds: int) -> None:
    """Sets a cookie for this server's pages alone. A lifetime of zero deletes it."""
    is_https = request.scope["scheme"] == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(
        name, value, seconds, path=root(request) or "/", secure=is_https, httponly=True, samesite="lax"
    )


def pass_on(request: Request, response: Response, result: Result) -> None:
    """Leaves the result for the next page to show."""
    packed = f"{result.is_refusal:d} {result.marked or ''} {result.text}".encode(errors="replace")
    value = urlsafe_b64encode(packed[:_LONGEST_RESULT]).decode().rstrip("=")
    set_cookie(request, response, RESULT, value, RESULT_LIFETIME)


def result_in(request: Request) -> Result | None:
    """The result that an action has left for this page, if there is one."""
    try:
        packed = urlsafe_b64decode(f"{read_cookie(request, RESULT)}==")
        is_refusal, marked, text = packed.decode(errors="ignore").split(" ", 2)
        return Result(text, is_refusal == "1", float(marked) if marked else None)
    except ValueError:
        return None
