"""Refine a rule's constants and parameters by evolution strategies. The search has no gradient, so one is estimated."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import optax
from jaxtyping import Float

from jaxgls.base.checks import checked_number
from jaxgls.base.errors import InputError
from jaxgls.drivers.choice import DriverLike
from jaxgls.drivers.jobs import Watch, checked_watch
from jaxgls.evaluation.comparison import Contrast, contrasts
from jaxgls.evaluation.scores import evaluate
from jaxgls.evaluation.statistics import fewest_pairs
from jaxgls.problem.copies import distinct
from jaxgls.problem.instance import Instance, checked_instances
from jaxgls.rules.library import RuleLike, parse_rule
from jaxgls.rules.tree import Rule, constant, parameters_of, rule_with
from jaxgls.search.settings import SearchSettings
from jaxgls.solving.strategies import check_searchable
from jaxgls.training.holdout import shuffled_distinct
from jaxgls.xla.runtime import start_jax, usual_settings

MIN_SCALE = 0.5  # a constant moves in proportion to its size, but zero must be able to move


class Tuning(NamedTuple):
    """What `tune` found.

    Attributes:
        rule: The candidate if it won on the held-out instances, else the original.
        candidate: The rule with the tuned constants and parameters.
        comparison: The candidate against the original.
    """

    rule: Rule
    candidate: Rule
    comparison: Contrast

    @property
    def improved(self) -> bool:
        """Whether the candidate won."""
        return self.comparison.verdict == "better"


def split_in_half(instances: Sequence[Instance], seed: int) -> tuple[list[Instance], list[Instance]]:
    """Distinct instances, shuffled: some to learn on, and at least as many held out."""
    shuffled = shuffled_distinct(distinct(instances), checked_number("seed", seed, int, 0))
    return shuffled[: len(shuffled) // 2], shuffled[len(shuffled) // 2 :]


def antithetic_gradient(
    directions: Float[np.ndarray, "pairs constants"], fitness: Float[np.ndarray, " 2*pairs"], sigma: float
) -> Float[np.ndarray, " constants"]:
    """From the fitness at +sigma along each direction, followed by that at -sigma."""
    forward, backward = np.split(fitness, 2)
    return (forward - backward) @ directions / (2 * sigma * len(directions))


@usual_settings()
def tune(
    rule: RuleLike,
    instances: Sequence[Instance],
    held_out: Sequence[Instance],
    *,
    steps: int = 30,
    pairs: int = 8,
    batch_size: int = 10,
    sigma: float = 0.4,
    learning_rate: float = 0.15,
    iterations: int | None = None,
    work: int | None = None,
    seed: int = 0,
    driver: DriverLike = None,
    settings: SearchSettings | None = None,
    watch: Watch | None = None,
    strategy: str = "single",
) -> Tuning:
    """Refine a rule's constants and parameters by evolution strategies. Other arguments are those of `evaluate`.

    If `watch` stops it, the result has the original rule, and the candidate so far.

    Args:
        rule: It must have a constant, or read a terminal with parameters.
        instances: To learn on.
        held_out: Six or more others, which judge the result.
        steps: Of Adam.
        pairs: Opposite changes that are tried in a step.
        batch_size: Instances in a step.
        sigma: The size of those changes, as a share of each number's own, or of 0.5 if that is more.
        learning_rate: Of Adam, in the same units.
        seed: Of the changes and the batches.

    Raises:
        InputError: If the rule has nothing to tune, or a held-out instance is also learned on.
    """
    counts = {"steps": steps, "pairs": pairs, "batch_size": batch_size}
    steps, pairs, batch_size = (checked_number(name, count, int, 1, 100_000) for name, count in counts.items())
    sigma, learning_rate = (
        checked_number("sigma", sigma, float, 1e-6),
        checked_number("learning_rate", learning_rate, float, 1e-6),
    )
    instances, held_out = checked_instances("instances", instances), distinct(checked_instances("held_out", held_out))
    if not len(instances) or len(held_out) < fewest_pairs():
        raise InputError(
            f"tuning needs instances to learn on and at least {fewest_pairs()} held out, not {len(held_out)}"
        )
    if len(distinct(held_out, instances)) < len(held_out):
        raise InputError("a held-out instance is also among those to learn on, perhaps with its rows in another order")
    watch = checked_watch(watch)
    check_searchable([*instances, *held_out], strategy)
    original = parse_rule(rule)
    constants = {
        (name, position): node
        for name, tree in original.trees.items()
        for position, node in enumerate(tree.nodes)
        if not isinstance(node, str) and math.isfinite(node)
    }
    parameters = parameters_of(original)
    if not constants and not parameters:
        raise InputError(f"the rule '{original}' has no constants to tune")
    parts: list[Any] = [list(constants.values()), *(data.vector for data in parameters.values())]
    values = np.concatenate(parts)

    def shifted(shift: Float[np.ndarray, " constants"]) -> Rule:
        trees, moved = original.trees, values + shift * np.maximum(np.abs(values), MIN_SCALE)
        numbers, *vectors = np.split(moved, np.cumsum([len(part) for part in parts[:-1]], dtype=int))
        for (name, position), value in zip(constants, numbers, strict=True):
            trees[name] = trees[name].with_subtree(position, (constant(float(f"{value:.4g}")),))
        data = {name: own.with_vector(new) for (name, own), new in zip(parameters.items(), vectors, strict=True)}
        return rule_with(original.with_trees(trees), data)

    search = partial(
        evaluate, iterations=iterations, work=work, driver=driver, settings=settings, watch=watch, strategy=strategy
    )
    rng = np.random.default_rng(checked_number("seed", seed, int, 0))
    start_jax()
    optimiser = optax.adam(optax.cosine_decay_schedule(learning_rate, steps, alpha=0.1))
    shift = np.zeros(len(values), np.float32)
    optimiser_state = optimiser.init(shift)
    for _ in range(steps):
        batch = [instances[index] for index in rng.permutation(len(instances))[:batch_size]]
        directions = rng.standard_normal((pairs, len(values)))
        trials = [shifted(shift + sigma * direction) for direction in (*directions, *-directions)]
        fitness = search(trials, batch).fitness
        if watch.stop.is_set():
            break
        update, optimiser_state = optimiser.update(antithetic_gradient(directions, fitness, sigma), optimiser_state)
        shift = np.asarray(optax.apply_updates(shift, update))

    candidate = shifted(shift)
    costs = search([original, candidate], held_out).costs
    costs = costs[[0, 0]] if watch.stop.is_set() else costs  # searches that were cut short are no evidence
    (comparison,) = contrasts([str(original), str(candidate)], costs)
    return Tuning(candidate if comparison.verdict == "better" else original, candidate, comparison)
