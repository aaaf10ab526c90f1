"""Parses LightGBM's text format into trees, and refuses the models that `trees.py` cannot evaluate."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from driveagent.model.trees import Forest, Node, Split
from driveagent.support.errors import ModelError

Fields = dict[str, str]
Number = TypeVar("Number", int, float)

# The bits of a split's decision_type.
CATEGORICAL, DEFAULT_LEFT = 1, 2
MISSING_NONE, MISSING_ZERO = 0, 1

_REGRESSIONS = ("regression", "regression_l1", "huber", "fair", "quantile", "mape")


def parse_forest(text: str) -> Forest:
    """Parses the text of a LightGBM model. Raises ModelError if it is damaged or unsupported."""
    body, ended, trailer = text.partition("\nend of trees")
    header_text, *tree_texts = re.split(r"^Tree=\d+\s*$", body, flags=re.MULTILINE)
    header = _fields(header_text)
    if "tree" not in header:
        raise ModelError("not a LightGBM text model; write one with Booster.save_model()")
    if not ended:
        raise ModelError('cut short before "end of trees"; copy or export it again')
    _refuse_unsupported(header, trailer)
    names = tuple(header.get("feature_names", "").split())
    trees = []
    for index, tree_text in enumerate(tree_texts):
        try:
            trees.append(_tree(_fields(tree_text), len(names)))
        except (KeyError, IndexError, ValueError, OverflowError) as error:
            raise ModelError(f"tree {index} is damaged ({error}); export the model again") from error
    if not trees:
        raise ModelError("the model has no trees")
    objective = header.get("objective", "").strip() or "regression"
    is_regression = objective.split()[0] in _REGRESSIONS
    return Forest(names, tuple(trees), "average_output" in header, _link(objective), is_regression)


def count_leaves(text: str) -> int:
    """The number of leaves that a model's text declares, without parsing its trees."""
    return sum(int(match[1]) for match in re.finditer(r"num_leaves=\s*\+?(\d{1,18})", text))


def _fields(text: str) -> Fields:
    """The `key=value` lines of the text, as a dict."""
    lines = (line.strip().partition("=") for line in text.split("\n"))
    return {key: value for key, _, value in lines}


def _refuse_unsupported(header: Fields, trailer: str) -> None:
    """Raises ModelError for an unknown format version, a multiclass model or pandas categories."""
    if header.get("version") not in ("v3", "v4"):
        raise ModelError(f"format version {header.get('version')} is not supported; use LightGBM 3.3 to 4")
    if header.get("num_tree_per_iteration", "1") != "1":
        raise ModelError("multiclass models are not supported; train with objective=binary")
    if re.search(r"^pandas_categorical:\s*\[\s*\[", trailer, flags=re.MULTILINE):
        raise ModelError("pandas categories are not supported; train on the numbers themselves")


def _sigmoid(steepness: float, raw: float) -> float:
    return 1 / (1 + math.exp(min(-steepness * raw, 700)))


def _link(objective: str) -> Callable[[float], float]:
    """The function that turns the trees' raw sum into the model's output, for this objective."""
    name, *options = objective.split()
    steepness = re.search(r"\bsigmoid:(\d+\.?\d*(e[-+]?\d+)?)", objective)
    if name in ("binary", "cross_entropy"):
        return partial(_sigmoid, float(steepness[1]) if steepness else 1.0)
    if name == "cross_entropy_lambda":
        return lambda raw: math.log1p(math.exp(raw)) if raw < 700 else raw
    if name in _REGRESSIONS:
        return (lambda raw: raw * abs(raw)) if "sqrt" in options else float
    raise ModelError(f'the objective "{name}" is not supported; use binary, cross_entropy or regression')


def _numbers(fields: Fields, key: str, convert: Callable[[str], Number], count: int) -> list[Number]:
    """Parses a field as exactly `count` numbers."""
    words = fields[key].split(maxsplit=max(count, 0))
    if len(words) != count:
        raise ValueError(f"{key} does not have {count} values")
    return list(map(convert, words))


def _finite(word: str) -> float:
    """Parses a float, and raises ValueError for NaN and infinity."""
    if not math.isfinite(number := float(word)):
        raise ValueError(f"a value is {word}")
    return number


def _category_sets(fields: Fields) -> list[int]:
    """For each categorical split of a tree, the bit set of the categories that go left."""
    count = int(fields.get("num_cat", "0"))
    if not count:
        return []
    bounds = _numbers(fields, "cat_boundaries", int, count + 1)
    words = [word.to_bytes(4, "little") for word in _numbers(fields, "cat_threshold", int, bounds[-1])]
    return [int.from_bytes(b"".join(words[start:end]), "little") for start, end in zip(bounds, bounds[1:])]


def _tree(fields: Fields, feature_count: int) -> Node:
    """Builds one tree from its fields, and returns its root."""
    if fields.get("is_linear", "0") != "0":
        raise ModelError("linear trees are not supported; train without linear_tree")
    leaves = _numbers(fields, "leaf_value", _finite, int(fields["num_leaves"]))
    count = len(leaves) - 1
    if count == 0:
        return leaves[0]
    features, decisions, lefts, rights = (
        _numbers(fields, key, int, count)
        for key in ("split_feature", "decision_type", "left_child", "right_child")
    )
    thresholds = _numbers(fields, "threshold", float, count)
    values = _numbers(fields, "internal_value", _finite, count)
    category_sets = _category_sets(fields)
    if not all(0 <= feature < feature_count for feature in features):
        raise ValueError("it splits on a feature that feature_names lacks")

    # A child always has a higher number than its parent, so building backwards also rules out cycles.
    nodes: dict[int, Node] = {-1 - index: value for index, value in enumerate(leaves)}
    for index in reversed(range(count)):
        decision, threshold = decisions[index], thresholds[index]
        missing_type = decision >> 2 & 3
        categories = None
        if decision & CATEGORICAL:
            categories, missing_goes_left = category_sets[int(threshold)], False
        elif missing_type == MISSING_NONE:
            missing_goes_left = threshold >= 0  # such a split takes NaN for 0
        else:
            missing_goes_left = bool(decision & DEFAULT_LEFT)
        nodes[index] = Split(
            feature=features[index],
            threshold=threshold,
            missing_goes_left=missing_goes_left,
            zero_is_missing=missing_type == MISSING_ZERO and categories is None,
            categories=categories,
            value=values[index],
            left=nodes.pop(lefts[index]),
            right=nodes.pop(rights[index]),
        )
    return nodes[0]
