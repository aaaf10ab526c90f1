"""The bundles and the config's decision settings, joined into what judges each kind of drive."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from driveagent.agent.config import Config
from driveagent.collector.errors import ModelError
from driveagent.collector.settings import DeviceRule
from driveagent.model.bundle import Bundle
from driveagent.model.loading import load_bundle, locate
from driveagent.model.vote import Voting


class Policy(NamedTuple):
    # By kind, with the config's thresholds in place of their own.
    bundles: Mapping[str, Bundle]
    voting: Voting = Voting()
    devices: tuple[DeviceRule, ...] = ()
    # False to sort against the bundle's reference however many drives there are, as a small host does.
    sort_host: bool = True
    # Why a kind has no bundle although the config names one. The rules then judge it alone.
    problems: tuple[str, ...] = ()


def load_policy(config: Config) -> Policy:
    """For the daemon, which must go on with the rules alone where a bundle is broken."""
    bundles, problems = {}, []
    loaded = {}
    for kind, choice in config.models._asdict().items():
        if not (path := locate(kind, choice)):
            continue
        try:
            if path not in loaded:
                loaded[path] = load_bundle(path)
            bundles[kind] = _configured(loaded[path], kind, config)
        except ModelError as error:
            problems.append(f"models.{kind}: {error}")
    return Policy(bundles, config.decision.voting, config.devices, problems=tuple(problems))


def load_whole_policy(config: Config) -> Policy:
    policy = load_policy(config)
    if policy.problems:
        raise ModelError(policy.problems[0])
    return policy


def _configured(bundle: Bundle, kind: str, config: Config) -> Bundle:
    overrides = getattr(config.decision, kind)._asdict()
    thresholds = bundle.thresholds._replace(
        **{key: value for key, value in overrides.items() if value is not None}
    )
    # With no reference there is no sorting.
    reference = () if config.decision.mode == "threshold" else bundle.reference
    return bundle._replace(thresholds=thresholds, reference=reference)
