"""What a user might write with NumPy in the place of the kernels."""

import numpy as np
from gplearn._program import _Program
from gplearn.functions import _function_map

import jaxgls

NAMES = jaxgls.Language().terminal_names
ONE = np.float32(1)
FUNCTIONS = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": lambda a, b: np.where(np.abs(b) > 1e-9, a / b, ONE),
    "min": np.minimum,
    "max": np.maximum,
}
# The weights of a function's two operands, from those and the function's own weight.
SHARES = {
    "+": lambda a, b, weight: (weight, weight),
    "-": lambda a, b, weight: (weight, -weight),
    "*": lambda a, b, weight: (weight * b, weight * a),
    "/": lambda a, b, weight: (share := np.where(np.abs(b) > 1e-9, weight / b, 0), -share * a / b),
    "min": lambda a, b, weight: (share := weight * (a < b), weight - share),
    "max": lambda a, b, weight: (share := weight * (a > b), weight - share),
}
IN_GPLEARN = {"+": "add", "-": "sub", "*": "mul", "/": "div", "min": "min", "max": "max"}


def values(rule: jaxgls.Rule, rows: dict[str, np.ndarray], tape: list | None = None) -> np.ndarray:
    stack = []
    for node in rule.nodes:
        if node in FUNCTIONS:
            right, left = stack.pop(), stack.pop()
            stack.append(FUNCTIONS[node](left, right))
            if tape is not None:
                tape.append((left, right))
        else:
            stack.append(rows[node] if node in rows else np.float32(node))
    return stack[0]


@np.errstate(all="ignore")
def population_values(rules: list[jaxgls.Rule], features: np.ndarray) -> list[np.ndarray]:
    rows = dict(zip(NAMES, features, strict=True))
    return [values(rule, rows) for rule in rules]


@np.errstate(all="ignore")
def population_slopes(rules: list[jaxgls.Rule], features: np.ndarray) -> list[float]:
    """Return the slope of the sum of all values for each constant, in reverse mode."""
    rows, slopes = dict(zip(NAMES, features, strict=True)), []
    for rule in rules:
        tape, weights = [], [np.ones_like(features[0])]
        values(rule, rows, tape)
        for node in reversed(rule.nodes):
            weight = weights.pop()
            if node in SHARES:
                weights += SHARES[node](*tape.pop(), weight)
            elif node not in rows:
                slopes.append(weight.sum())
    return slopes


def in_gplearn(rule: jaxgls.Rule) -> _Program:
    def prefix(node: str | float, *operands: list) -> list:
        if operands:
            return [_function_map[IN_GPLEARN[node]], *operands[0], *operands[1]]
        return [NAMES.index(node) if isinstance(node, str) else float(node)]

    return _Program([], {}, (2, 6), "grow", len(NAMES), None, None, 0, 0, None, program=rule.fold(prefix))


def reversal_gains(matrix: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the gain of the best 2-opt move from each edge, whatever the capacity."""
    tails, heads = nodes[:-1], nodes[1:]
    lengths = matrix[tails, heads]
    return (lengths[:, None] + lengths - matrix[np.ix_(tails, tails)] - matrix[np.ix_(heads, heads)]).max(axis=1)
