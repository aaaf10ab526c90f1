"""The database's tables. A change here needs a migration, and a test holds the two equal.

Times are Unix seconds, and a day is the number of UTC days since 1970. `time` is on a host's clock,
which may be wrong; `received`, `last_contact` and the like are on the server's.
"""

from __future__ import annotations

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    false,
)

metadata = MetaData()

# SQLite counts up only in a column that is declared as INTEGER.
_KEY = BigInteger().with_variant(Integer, "sqlite")
# Sorts by bytes, so that both databases break a tie alike.
_NAME = Text().with_variant(Text(collation="C"), "postgresql")


def _key() -> Column[int]:
    """The column `number`, a primary key that counts up."""
    return Column("number", _KEY, primary_key=True)


def _part(name: str, kind: Any) -> Column[Any]:
    """A column that is part of the primary key."""
    return Column(name, kind, primary_key=True, autoincrement=False)


def _needed(name: str, kind: Any, **options: Any) -> Column[Any]:
    """A column that cannot be null."""
    return Column(name, kind, nullable=False, **options)


def _flag(name: str) -> Column[bool]:
    """A boolean column that is false by default."""
    return Column(name, Boolean, nullable=False, server_default=false())


hosts = Table(
    "hosts",
    metadata,
    _key(),
    _needed("id", _NAME, unique=True),
    _needed("name", _NAME, index=True),
    Column("agent", Text),
    _needed("last_contact", Double),
    Column("poll_time", Double),
    Column("poll_interval", Double),
    _needed("problems", Text),
    _needed("retired", Boolean),
    # The highest seq that retention has deleted.
    Column("thinned_seq", BigInteger),
    # The host_id that it last reported under. `id` stays the first.
    Column("current_id", Text),
    # Random, and kept in the agent's state. It proves a rename, so it is never shown.
    Column("instance", Text, index=True),
    # Counts the times that the agent's state began anew. Only within one epoch does seq give the order.
    Column("epoch", Integer),
    Column("seq", BigInteger),
    # As JSON: the machines that lately reported under this id. And when two last took turns.
    Column("machines", Text),
    Column("clash", Double),
    # How many seconds its clock is ahead. And when, and by how much, it was last wrong.
    Column("skew", Double),
    Column("skewed", Double),
    Column("skewed_by", Double),
    # Both are JSON objects.
    Column("tags", Text),
    Column("bundles", Text),
    # The end of its own mute, and of the longest in `tag_mutes` that covers it.
    Column("muted_until", Double),
    Column("tag_muted_until", Double),
    # It has stopped reporting together with others, so it counts as silent from the same moment.
    _flag("in_outage"),
    # Set while a join token may enrol it again.
    Column("released", Double),
    # The seconds between its check-ins. And as JSON, the kinds of order that its agent says it knows.
    Column("check_in_interval", Double),
    Column("known_orders", Text),
)

# The further ids of hosts that were renamed or reinstalled.
host_aliases = Table("host_aliases", metadata, _part("id", _NAME), _needed("host", BigInteger))

host_tags = Table(
    "host_tags", metadata, _part("host", BigInteger), _part("name", Text), _needed("value", Text)
)

# Mutes of all the hosts that have a tag.
tag_mutes = Table(
    "tag_mutes",
    metadata,
    _part("name", Text),
    _part("value", Text),
    _needed("until", Double),
    Column("author", Text),
    Column("note", Text),
)

# The latest order of each kind for a host or a drive, with the host's answer. `body` and `answer` are JSON.
orders = Table(
    "orders",
    metadata,
    _key(),
    _needed("id", Text),
    _needed("host", BigInteger, index=True),
    Column("drive", BigInteger, index=True),
    _needed("action", Text),
    _needed("body", Text),
    _needed("expires", Double),
    Column("given", Double),
    Column("author", Text),
    Column("answered", Double),
    Column("answer", Text),
)

# Who did what. It is never changed or deleted.
actions = Table(
    "actions",
    metadata,
    _key(),
    _needed("time", Double),
    # None for someone on the host.
    Column("author", Text),
    _needed("action", Text),
    Column("detail", Text),
    Column("note", Text),
    Column("host", BigInteger, index=True),
    Column("drive", BigInteger, index=True),
)

# Each drive's present state. What changes with every reading has no index, which keeps updates cheap.
drives = Table(
    "drives",
    metadata,
    _key(),
    _needed("id", _NAME, unique=True),
    _needed("host", BigInteger, index=True),
    # As its host calls it. It is the same as `id` where the serial number is real.
    _needed("local_id", Text),
    _needed("portable", Boolean),
    Column("source", Text),
    Column("model", Text),
    Column("serial", Text),
    # The user's own, from its host's config.
    Column("name", Text),
    Column("firmware", Text),
    Column("capacity_bytes", Double),
    _needed("kind", Text),
    _needed("state", Text),
    # An index into model.verdict.LEVELS.
    _needed("severity", Integer, index=True),
    _needed("hard_evidence", Boolean),
    Column("risk", Double),
    Column("score", Double),
    Column("bundle", Text),
    _needed("reasons", Text),
    Column("power_on_hours", Double),
    Column("last_read", Double),
    _needed("time", Double),
    _needed("seq", BigInteger),
    Column("acknowledged", Double),
    Column("acknowledged_by", Text),
    Column("note", Text),
    # Set while it is off the lists. A reading from after this time brings it back.
    Column("removed_until", Double),
    Column("outcome", Text),
    Column("outcome_time", Double),
    Column("outcome_note", Text),
    Column("health_degree", Double),
    Column("top_percent", Double),
    # `drive`, or what is at fault instead, such as `heat`.
    Column("culprit", Text),
    Column("temperature", Double),
    Column("wear", Double),
    # As JSON: its error counts above 0, and four keys of the agent's document.
    Column("damage", Text),
    Column("location", Text),
    Column("arrays", Text),
    Column("replacement", Text),
    Column("pull", Text),
    Column("bay", Text),
    # An index into CONSEQUENCES.
    Column("consequence", Integer),
    # Whether its host reports trouble with one of its arrays.
    _flag("degraded"),
    # The words that find it, in lower case.
    Column("search", Text),
    # The id of its host's open alert.
    Column("alert", Text),
    Column("epoch", Integer),
    # Whether its host has taken it off its own list, and how many polls in a row have left it out.
    _flag("gone"),
    Column("omissions", Integer),
    # As JSON, and only for the few drives that need them: `Drive.by_host` and `Drive.kept`.
    Column("sightings", Text),
    Column("held", Text),
    Column("outcome_by", Text),
    Column("muted_until", Double),
    # As JSON: a replacement that was started on the server.
    Column("plan", Text),
    # When its host refused the last such replacement, and why.
    Column("refused", Double, index=True),
    Column("refusal", Text),
    # When it came to its present host, and the drives before and after it in its bay.
    Column("arrived", Double),
    Column("predecessor", BigInteger),
    Column("successor", BigInteger),
    Index("ix_drives_degraded", "degraded"),
)

# The hosts that list a drive, beside the one in the drive's own row.
shared_drives = Table("shared_drives", metadata, _part("host", BigInteger), _part("drive", BigInteger))

# Every event as it was sent, as compressed JSON.
events = Table(
    "events",
    metadata,
    _part("host", BigInteger),
    _part("seq", BigInteger),
    _needed("type", Text),
    _needed("time", Double),
    _needed("received", Double),
    _needed("permanent", Boolean),
    Column("drive", BigInteger),
    _needed("body", LargeBinary),
    Index("ix_events_drive", "drive", "time"),
    Index("ix_events_received", "permanent", "received"),
)

# The last reading of each drive and day. A drive that slept all day has its last score, and no body.
days = Table(
    "days",
    metadata,
    _part("drive", BigInteger),
    _part("day", Integer),
    _needed("was_read", Boolean),
    _needed("time", Double),
    _needed("seq", BigInteger),
    _needed("received", Double),
    _needed("kind", Text),
    _needed("bundle", Text),
    Column("score", Double),
    _needed("acknowledged", Boolean),
    Column("body", LargeBinary),
    Column("host", BigInteger),
    Index("ix_days_day", "day"),
)

alerts = Table(
    "alerts",
    metadata,
    _part("host", BigInteger),
    _part("id", _NAME),
    Column("drive", BigInteger, index=True),
    _needed("subject", Text),
    _needed("title", Text),
    _needed("level", Text),
    _needed("reasons", Text),
    # Whether the drive was missing or unreadable when its host last reported it.
    _needed("absent", Boolean),
    _needed("opened", Double),
    _needed("time", Double),
    _needed("seq", BigInteger),
    Column("acknowledged", Double),
    Column("acknowledged_by", Text),
    Column("note", Text),
    # Acknowledged here, and not yet confirmed by the agent.
    _needed("unconfirmed", Boolean),
    Column("muted_until", Double),
    # It opened or got worse during a mute, so people are told after that.
    _needed("untold", Boolean),
    Column("resolved", Double, index=True),
    # The labels under which Alertmanager holds it as firing.
    Column("forwarded", Text),
    Column("epoch", Integer),
    # Raised by the server, so its host does not know it.
    _flag("own"),
    # Another open alert leads for the same drive.
    _flag("duplicate"),
    # The id of the first in a row of alerts that took each other's place, and their worst level.
    Column("story", Text),
    Column("peak", Text),
    Column("resolution", Text),
    _flag("taken_over"),
    Column("cleared", Double),
    # As JSON: the sentences of its last change, and the drives that an alert on a host stands for.
    Column("news", Text),
    Column("drives", Text),
    Column("acknowledged_until", Double),
    # Its acknowledgement was taken back here, and the agent still has it.
    _flag("taken_back"),
    # The end of a mute that was set on the server.
    Column("maintenance", Double),
    # It got worse during its drive's swap, so that swap keeps it quiet no longer.
    _flag("outranks_swap"),
    # The id that hosts which fell silent together share. It goes once people know of this host's return.
    Column("outage", Text, index=True),
    # When people were last told. And as JSON, when each receiver was last reminded.
    Column("told", Double),
    Column("reminded", Text),
    Index("ix_alerts_forwarded", "forwarded"),
)

# Changes of alerts that Apprise has yet to deliver, a row for each recipient.
notices = Table(
    "notices",
    metadata,
    _key(),
    _needed("target", Text),
    _needed("created", Double),
    _needed("level", Text),
    _needed("title", Text),
    _needed("body", Text),
    _needed("attempts", Integer),
    _needed("due", Double),
    # What it is about. The notices of one topic go out together, so that none overtakes another.
    Column("topic", Text),
    # Until then a replica is sending it.
    Column("claimed", Double),
)

# The recipients that the config had at the server's last start, each by the digest in `notices.target`.
recipients = Table(
    "recipients", metadata, _part("digest", Text), _needed("receiver", Text), _needed("place", Integer)
)

# Days whose sort is owed. A day may stand here many times, so that writers never wait for each other.
unsorted_days = Table("unsorted_days", metadata, _key(), _needed("day", Integer))

# How many drives in service had each level, as last counted on each day.
level_counts = Table(
    "level_counts", metadata, _part("day", Integer), _part("severity", Integer), _needed("drives", Integer)
)

sorts = Table(
    "sorts",
    metadata,
    _part("day", Integer),
    _part("kind", Text),
    _part("bundle", Text),
    _needed("p", Double),
    _needed("drives", Integer),
    Column("cut_off", Double),
    _needed("computed", Double),
)

places = Table(
    "places",
    metadata,
    _part("day", Integer),
    _part("kind", Text),
    _part("bundle", Text),
    _part("place", Integer),
    _needed("drive", BigInteger, index=True),
    _needed("score", Double),
)

# `network` is the version of a network's bundle.
network_runs = Table(
    "network_runs",
    metadata,
    _part("day", Integer),
    _part("network", Text),
    _needed("kind", Text),
    _needed("simulated", Boolean),
    _needed("updates", Integer),
    _needed("p", Double),
    _needed("drives", Integer),
    _needed("computed", Double),
)

network_scores = Table(
    "network_scores",
    metadata,
    _part("day", Integer),
    _part("network", Text),
    _part("drive", BigInteger),
    _needed("score", Double),
    Column("place", Integer),
    _needed("top", Boolean),
)

# After the last online update, as safetensors.
network_weights = Table(
    "network_weights",
    metadata,
    _part("network", Text),
    _needed("updates", Integer),
    _needed("weights", LargeBinary),
)

bundles = Table(
    "bundles",
    metadata,
    _key(),
    _needed("kind", Text),
    _needed("version", Text),
    _needed("p", Double),
    _needed("sha256", Text),
    _needed("archive", LargeBinary),
    _needed("published", Double),
    Column("withdrawn", Double),
    _needed("note", Text),
    # The trainer's, as JSON.
    Column("cautions", Text),
)

tokens = Table(
    "tokens",
    metadata,
    _part("digest", Text),
    _needed("name", Text, index=True),
    _needed("role", Text),
    Column("bound_host", Text),
    _needed("created", Double),
    Column("revoked", Double),
    Column("expires", Double),
    Column("last_used", Double),
    # The host that was enrolled with it, whatever that is called now.
    Column("enrolled", BigInteger),
)

users = Table(
    "users",
    metadata,
    _part("name", Text),
    _needed("password_hash", Text),
    _needed("created", Double),
    _flag("is_reader"),
)

sessions = Table(
    "sessions", metadata, _part("digest", Text), _needed("login", Text), _needed("expires", Double)
)

# Random keys that all replicas share.
keys = Table("keys", metadata, _part("name", Text), _needed("value", Text))

login_attempts = Table(
    "login_attempts",
    metadata,
    _key(),
    _needed("name", Text),
    _needed("address", Text),
    _needed("time", Double),
)

# What a job has computed from the whole history, as JSON.
studies = Table(
    "studies",
    metadata,
    _part("name", Text),
    _needed("attempted", Double),
    Column("problem", Text),
    Column("computed", Double),
    Column("body", Text),
)

jobs = Table(
    "jobs",
    metadata,
    _part("task", Text),
    _needed("due", Double),
    Column("succeeded", Double),
    # Since when it has run without a long break.
    Column("steady_since", Double),
)
