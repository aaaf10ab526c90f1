"""Says what an action has done, for the page that it came from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from itertools import starmap

from driveagent.model.swap import OUTCOMES
from driveagent.model.wording import plural
from driveagent.server.core.log_entry import Target
from driveagent.server.fleet.activity import in_words
from driveagent.server.fleet.editing import Edit
from driveagent.server.web.cookies import Result

# Of more drives or hosts than this, a result gives only the number.
MOST_NAMED = 3


def result_of(edit: Edit) -> Result:
    """What the saved edit has done, such as "Marked as failed: 16 drives", by its entries in the log."""
    drives = {each.number: each.report.short_name for each in edit.drives.values()}
    done: dict[str, dict[Target, str]] = defaultdict(dict)
    for action, target, _, detail in edit.entries:
        done[_words(action, detail)][target] = drives[target.drive] if target.drive else target.name
    is_mark = {(each.action, each.detail in OUTCOMES) for each in edit.entries} == {("mark", True)}
    return Result(" ".join(starmap(_sentence, done.items())), marked=edit.now if is_mark else None)


def _sentence(words: str, names: Mapping[Target, str]) -> str:
    """What was done, and to which drives and hosts. The words for an action on a tag name it themselves."""
    drives = [name for target, name in names.items() if target.drive]
    hosts = [name for target, name in names.items() if target.host and not target.drive]
    named = [
        plural(len(some), noun) if len(some) > MOST_NAMED else ", ".join(some)
        for noun, some in (("drive", drives), ("host", hosts))
        if some
    ]
    return f"{words}: {' and '.join(named)}." if named else f"{words}."


def _words(action: str, detail: str | None) -> str:
    """What was done, as the start of a sentence."""
    return "Note added" if action == "note" else in_words(action, detail)
