"""Hosts that fall silent together: which they are, the tag that names them, and when their return is news."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping

from driveagent.server.core.host import MISSED_POLLS, Host
from driveagent.support.clock import HOUR

# Fewer hosts than this are told of one by one.
FEWEST_HOSTS = 3
# All hosts that are up report within so many polls: one, and a margin for slow polls and for retries.
ROUND = 1.25

# A name and a value.
Tag = tuple[str, str]


def round_of(host: Host, silent_after: float) -> float:
    """The seconds within which the host reports if it is up."""
    return ROUND * (host.poll_interval or min(HOUR, silent_after / MISSED_POLLS))


def falling_silent(hosts: Iterable[Host], silent_after: float, now: float) -> list[Host]:
    """The hosts that are silent, or will be within a round.

    Hosts poll at different minutes, so those that fail at one moment become silent over a whole round.
    """
    return [each for each in hosts if each.is_silent(silent_after, now + round_of(each, silent_after))]


def is_return_over(hosts: Iterable[Host], last_return: float, silent_after: float, now: float) -> bool:
    """Whether these hosts, which are still silent, have had a round to follow the last that returned."""
    return all(now - last_return > round_of(each, silent_after) for each in hosts)


def shared_tag(tags: Collection[Mapping[str, str]], fleet: Mapping[Tag, int]) -> Tag | None:
    """The tag that more than half of some hosts have, and that best sets them apart from the other hosts.

    `tags` are those of each of the hosts, and `fleet` counts all the hosts that have each tag.
    """
    counts = Counter(tag for each in tags for tag in each.items())

    def overlap(tag: Tag) -> float:
        others = max(0, fleet.get(tag, 0) - counts[tag])
        return counts[tag] / (len(tags) + others)

    return max(sorted(tag for tag in counts if 2 * counts[tag] > len(tags)), key=overlap, default=None)
