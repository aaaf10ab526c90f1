"""The bundles and the config's decision settings, joined into what judges each kind of drive."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from driveagent.agent.config.defaults import Config, DriveOverride
from driveagent.collector.settings import DeviceRule
from driveagent.collector.signals import KINDS
from driveagent.model.bundle import Bundle, chosen_thresholds
from driveagent.model.loading import load_bundle, locate
from driveagent.model.vote import Voting
from driveagent.support.errors import ModelError
from driveagent.support.ownership import acting_as_owner


class Policy(NamedTuple):
    """The loaded bundles and the settings that decide each drive's level."""

    # By kind, with the config's thresholds in place of their own.
    bundles: Mapping[str, Bundle]
    voting: Voting = Voting()
    devices: tuple[DeviceRule, ...] = ()
    overrides: tuple[DriveOverride, ...] = ()
    # False to sort against the bundle's reference however many drives there are, as a small host does.
    sort_host: bool = True
    # Whether a channel asks for alerts at the level `watch`.
    alert_on_watch: bool = False
    # The bundles that could not be loaded. The next best judges their kind, or else the rules alone.
    problems: tuple[str, ...] = ()
    # What `bundle_paths` gave, to tell when the server has sent another.
    paths: tuple[tuple[str, Path], ...] = ()
    # Why the daemon runs on its last good settings, and not on the config file.
    config_error: str | None = None


def fetched_links(config: Config, kind: str) -> tuple[Path, ...]:
    """Return the links to the current and the last good bundle that the server sent for a kind of drive.

    Return no links if the config does not use the server's bundles.
    """
    if not config.upstream.accept_bundles or getattr(config.models, kind) != "builtin":
        return ()
    folder = config.state_dir / "bundles"
    return folder / kind, folder / f"{kind}.previous"


def bundle_paths(config: Config) -> Iterator[tuple[str, Path]]:
    """Yield each kind of drive with the paths of the bundles that could judge it, best first."""
    for kind in KINDS:
        yield from ((kind, link.resolve()) for link in fetched_links(config, kind) if link.is_symlink())
        if configured := locate(kind, getattr(config.models, kind)):
            yield kind, configured


def load_policy(config: Config) -> Policy:
    """Load the best bundle that works for each kind of drive. The broken ones are listed in `problems`."""
    paths, load = tuple(bundle_paths(config)), cache(load_bundle)
    bundles, problems = {}, []
    for kind, path in paths:
        try:
            if kind not in bundles:
                is_fetched = path != locate(kind, getattr(config.models, kind))
                # The links to the server's bundles are the service's to change, so root must not follow them.
                with acting_as_owner(config.state_dir) if is_fetched else contextlib.nullcontext():
                    bundles[kind] = _configured(load(path), kind, config)
        except ModelError as error:
            problems.append(f"models.{kind}: {error}")
        except OSError as error:
            problems.append(f"models.{kind}: {config.state_dir}: {error.strerror}")
    return Policy(
        bundles,
        config.decision.voting,
        config.devices,
        config.drives,
        alert_on_watch=any(channel.level == "watch" for channel in config.notify),
        problems=tuple(problems),
        paths=paths,
    )


def load_whole_policy(config: Config) -> Policy:
    """Load the policy, and raise ModelError if any bundle is broken."""
    policy = load_policy(config)
    if policy.problems:
        raise ModelError(policy.problems[0])
    return policy


def _configured(bundle: Bundle, kind: str, config: Config) -> Bundle:
    """Apply the config's thresholds and mode to a bundle."""
    thresholds = chosen_thresholds(bundle, **getattr(config.decision, kind)._asdict())
    # With no reference there is no sorting.
    reference = () if config.decision.mode == "threshold" else bundle.reference
    return bundle._replace(thresholds=thresholds, reference=reference)
