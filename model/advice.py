"""What to do about an alert, in the words that the agent's and the server's messages start with."""

from __future__ import annotations

from collections.abc import Sequence

from driveagent.model.verdict import Reason, main_culprit

_BY_LEVEL = {"critical": "Replace now", "warning": "Plan a replacement", "watch": "Keep an eye on it"}
_BY_CULPRIT = {
    "heat": "Check the cooling",
    "enclosure": "Check the enclosure",
    "link": "Check the cable",
    "firmware": "Update the firmware",
    "lock": "Unlock the drive",
}
_BY_CODE = {
    "missing": "Drive missing",
    "unreadable": "Drive unreadable",
    "array_at_risk": "Array at risk",
    "drives_lost": "Check the controller",
    "smartctl": "Drives not watched",
    "unwatched": "Drives not watched",
    "config": "Fix the config",
    "silent": "Host silent",
    "clash": "Hosts share a name",
    "test": "Test message",
}


def advice(level: str, reasons: Sequence[Reason]) -> str:
    """What to do about an alert with this level and these reasons, such as "Replace now"."""
    codes = [reason.code for reason in reasons]
    if code := next((code for code in codes if code in _BY_CODE), None):
        return _BY_CODE[code]
    if codes and codes[0].startswith("bad_batch"):
        return "Suspect a bad batch"
    return _BY_CULPRIT.get(main_culprit(reasons), _BY_LEVEL.get(level, "Nothing to do"))


def sentence(text: str) -> str:
    """The text with a capital letter and a full stop."""
    start = text if text.startswith("smartctl") else text[:1].upper() + text[1:]
    # A full stop would become part of a link.
    return start if "://" in text.rpartition(" ")[2] else f"{start}."
