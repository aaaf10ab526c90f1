"""What people call each kind of finding, and how to say that it has ended. No message shows a code."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from driveagent.collector.signals import SIGNALS
from driveagent.model.news import BAD_BATCH
from driveagent.model.verdict import Reason

MOST_TOPICS = 2


class Finding(NamedTuple):
    """The words for a reason's code."""

    # A noun, for the subject of a message.
    topic: str
    # A clause that says that it is over.
    ending: str


_IS_BACK = "the drive is back, and answers again"
# The codes that are not named as signals.
FINDINGS = {
    "missing": Finding("missing drive", _IS_BACK),
    "unreadable": Finding("unreadable drive", _IS_BACK),
    "controller_failed": Finding("failed drive controller", "the drive runs on its own firmware again"),
    "firmware_failing": Finding(
        "failed health check", "the firmware no longer says that the drive is failing"
    ),
    "firmware_warning": Finding("firmware warning", "the firmware no longer gives its warning"),
    "firmware_defect": Finding("firmware defect", "the firmware has been updated"),
    "attribute_failing": Finding("failing attribute", "no attribute is past the maker's threshold any more"),
    "nvme_critical_warning": Finding("critical warning", "the drive no longer reports a critical warning"),
    "self_test_failed": Finding("failed self-test", "the drive no longer reports a failed self-test"),
    "background_scan": Finding("unreadable data", "the drive's own scan no longer reports unreadable data"),
    # Only the alerts of earlier releases have this code.
    "error_log": Finding("logged errors", "the drive's error log has no recent faults"),
    "write_protected": Finding("read-only drive", "the drive can be written to again"),
    "capacitor": Finding("failed power-loss capacitor", "the drive no longer reports a failed capacitor"),
    "failing_head": Finding("failing head", "the FARM log no longer shows a failing head"),
    "helium": Finding("helium leak", "the drive no longer reports a loss of helium"),
    "used_drive": Finding("reset power-on hours", "the FARM log and SMART now agree on the drive's hours"),
    "spare_low": Finding("low spare capacity", "the spare capacity is no longer low"),
    "spare_falling": Finding("falling spare capacity", "the spare capacity has stopped falling"),
    "wear": Finding("wear", "the drive no longer reports that it is worn"),
    "write_amplification_jump": Finding("rising write amplification", "the write amplification has settled"),
    "ecc_limit": Finding("bit errors", "no die is at the limit of its error correction any more"),
    "slow": Finding("slow drive", "the drive is no longer far slower than similar drives"),
    "sector_size": Finding("unusable sector size", "the drive's sectors now have a size that Linux can use"),
    "figures_disagree": Finding(
        "contradictory figures", "the drive's figures no longer contradict each other"
    ),
    "locked": Finding("locked drive", "the drive no longer refuses reads"),
    "link": Finding("link errors", "the link has had no new errors"),
    "heat": Finding("overheating", "the temperature is back to normal"),
    "temperature_jump": Finding("rising temperature", "the temperature has stopped rising"),
    "enclosure": Finding("enclosure warning", "the warning about the enclosure has ended"),
    "array_dropped": Finding("dropped array member", "no array counts the drive as thrown out any more"),
    "array_degraded": Finding("degraded array member", "its array no longer holds errors against the drive"),
    "array_incomplete": Finding(
        "incomplete array member", "the drive holds all of its share of the array again"
    ),
    "array_offline": Finding("offline array member", "the drive is no longer offline"),
    "array_errors": Finding(
        "read or write errors", "the array has counted no new read or write errors on it"
    ),
    "array_checksums": Finding("checksum errors", "the array has counted no new checksum errors on it"),
    "array_at_risk": Finding(
        "array at risk", "the array no longer has more failing members than it can lose"
    ),
    "smartctl": Finding("smartctl's failure", "smartctl works again"),
    "config": Finding("mistake in the config", "the daemon runs on its config file again"),
    "unwatched": Finding("drives not watched", "every drive that is still listed can be read now"),
    "drives_lost": Finding("lost drives", "the lost drives are back, or have been taken off the list"),
    BAD_BATCH: Finding("suspected bad batch", "no more drives show raised risk than is usual"),
    "silent": Finding("missing reports", "the host reports again"),
    "clash": Finding("shared host name", "only one machine reports under this name now"),
}
_PREDICTED = Finding("raised risk", "the risk has stayed under the alert threshold")
# A server may hear of a finding from a host that is newer than itself.
UNKNOWN = Finding("drive trouble", "the drive no longer reports the trouble")


def finding(code: str) -> Finding:
    """The words for a rule's code."""
    if code in SIGNALS:
        return Finding(SIGNALS[code].label, f"there have been no new {SIGNALS[code].label}")
    return FINDINGS.get(BAD_BATCH if code.startswith(BAD_BATCH) else code, UNKNOWN)


def ending(reason: Reason) -> str:
    """The clause that says that a reason is over."""
    return (_PREDICTED if reason.predicted else finding(reason.code)).ending


def topics(reasons: Sequence[Reason]) -> str:
    """What an alert is about, gravest first, such as "pending sectors and failed self-test"."""
    # The model's reasons are one finding, which is named after the gravest of them.
    driver = next((each.code for each in reasons if each.predicted), "")
    predicted = _PREDICTED.topic + (f" from {SIGNALS[driver].label}" if driver in SIGNALS else "")
    found = list(dict.fromkeys(predicted if each.predicted else finding(each.code).topic for each in reasons))
    if len(found) > MOST_TOPICS:
        return f"{', '.join(found[:MOST_TOPICS])} and {len(found) - MOST_TOPICS} more"
    return " and ".join(found) or UNKNOWN.topic
