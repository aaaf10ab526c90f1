"""Lets a newer notification about an alert take the place of an undelivered one, and keep its news."""

from __future__ import annotations

from driveagent.model.message import ended_acknowledgement
from driveagent.support.clock import local_time, moment_of
from driveagent.support.json_fields import Document
from driveagent.support.terminal import printable

# Where one message stands for several, it takes the change that comes last here.
_CHANGES = ("reminder", "returned", "escalated", "opened", "resolved")
# A command gets the whole notification in one variable, which Linux limits.
MOST_REPLACED = 20


def supersede(older: Document, newer: Document) -> Document:
    """Return the one notification that stands for two about the same alert."""
    if newer["change"] == "reminder":
        return older
    own = [] if older["change"] == "reminder" else [_summary(older)]
    replaced = [*older.get("replaces", ()), *own, *newer.get("replaces", ())]
    # What 0.1.0 queued lists no news.
    news = dict.fromkeys(text for each in (older, newer) for text in each["alert"].get("news", ()))
    return {
        **newer,
        "change": max(older["change"], newer["change"], key=_CHANGES.index),
        "earlier_messages": older["earlier_messages"],
        "earlier_level": older["earlier_level"],
        "alert": {**newer["alert"], "news": list(news)},
        "replaces": [*replaced[:1], *replaced[1:][1 - MOST_REPLACED :]],
    }


def with_earlier_news(notification: Document) -> Document:
    """Add a paragraph to a notification's text with the news of those that it replaces, if any."""
    lines = [
        printable(f"{local_time(moment_of(each['time']))}, {each['level']}: {'; '.join(each['news'])}.")
        for each in notification.get("replaces", ())
    ]
    if not lines:
        return notification
    heading = "Earlier news, whose delivery failed:"
    return {**notification, "text": "\n".join([notification["text"], "", heading, *lines])}


def _summary(notification: Document) -> Document:
    """Reduce a notification to its time, its level and its news."""
    alert = notification["alert"]
    news = [*(reason["text"] for reason in alert["reasons"]), *alert.get("news", ())]
    if ended := notification.get("ended_acknowledgement"):
        who, when = ended["by"] and f"by {ended['by']}", local_time(moment_of(ended["time"]))
        news.append(ended_acknowledgement(who, when, ended["note"]).removesuffix("."))
    return {"time": notification["time"], "level": alert["level"], "news": list(dict.fromkeys(news))}
