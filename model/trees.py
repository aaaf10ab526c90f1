"""Walks LightGBM's trees in plain Python, with the library's exact results."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Union

# LightGBM takes anything this close to zero for zero: 1e-35, rounded to a 32-bit float.
ZERO = 1.0000000180025095e-35

Node = Union["Split", float]  # a leaf is its value


class Split(NamedTuple):
    """An inner node of a decision tree."""

    feature: int
    threshold: float
    missing_goes_left: bool
    zero_is_missing: bool
    # For a categorical split: the bit set of the categories that go left.
    categories: int | None
    # What the tree would say if it ended here.
    value: float
    left: Node
    right: Node


class Forest(NamedTuple):
    """The trees of one LightGBM model, and how their outputs combine."""

    feature_names: tuple[str, ...]
    trees: tuple[Node, ...]
    # Random-forest mode averages the trees where boosting sums them.
    averaged: bool
    link: Callable[[float], float]
    # Whether the output can be any number. A classifier's is a probability.
    is_regression: bool = False


def predict(forest: Forest, row: Sequence[float]) -> float:
    """The forest's output for one row of feature values. NaN is a missing value."""
    row = _flush_to_zero(row)
    total = 0.0
    for node in forest.trees:
        while isinstance(node, Split):
            node = _follow(node, row[node.feature])
        total += node
    return forest.link(total / len(forest.trees) if forest.averaged else total)


def highest_output(forest: Forest) -> float:
    """An output that the forest cannot exceed: that from the highest leaf of every tree."""
    total = sum(map(_highest_leaf, forest.trees))
    return forest.link(total / len(forest.trees) if forest.averaged else total)


def _highest_leaf(tree: Node) -> float:
    nodes, highest = [tree], -math.inf
    while nodes:
        if isinstance(node := nodes.pop(), Split):
            nodes += (node.left, node.right)
        else:
            highest = max(highest, node)
    return highest


def contributions(forest: Forest, row: Sequence[float]) -> list[float]:
    """How far each feature moved the raw score, summed along the paths that the row takes."""
    row = _flush_to_zero(row)
    moved = [0.0] * len(row)
    for node in forest.trees:
        while isinstance(node, Split):
            child = _follow(node, row[node.feature])
            moved[node.feature] += (child.value if isinstance(child, Split) else child) - node.value
            node = child
    return moved


def _flush_to_zero(row: Sequence[float]) -> list[float]:
    """Replaces tiny values by 0, as LightGBM does."""
    return [0.0 if -ZERO <= value <= ZERO else value for value in row]


def _follow(split: Split, value: float) -> Node:
    """The child of a split that this value goes to."""
    _, threshold, missing_goes_left, zero_is_missing, categories, _, left, right = split
    if math.isnan(value) or (zero_is_missing and value == 0):
        return left if missing_goes_left else right
    if categories is None:
        return left if value <= threshold else right
    return left if -1 < value < categories.bit_length() and categories >> math.trunc(value) & 1 else right
