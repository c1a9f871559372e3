"""Which instances train a rule, and which are kept from training to judge it."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxgls.problem.copies import distinct
from jaxgls.problem.generator import SET_SIZE
from jaxgls.problem.instance import Instance
from jaxgls.training.config import TrainConfig
from jaxgls.training.schedule import Batch, laps, later_sets, like_own, training_instances, unseen_instances

MIN_UNUSED = 10  # with fewer of a user's instances left over, generated ones judge the rule


class Split(NamedTuple):
    training: list[Instance]
    judging: Batch
    description: str  # of what the verdict rests on


def shuffled_distinct(instances: Sequence[Instance], seed: int) -> list[Instance]:
    """Reordered copies stay, since stored runs train on them."""
    unequal = list({instance.fingerprint: instance for instance in instances}.values())
    return [unequal[index] for index in np.random.default_rng(seed).permutation(len(unequal))]


def held_out(instances: Sequence[Instance], seed: int, most: int) -> tuple[list[Instance], list[Instance]]:
    """Those to train on, and a third of them, or at most so many, that are kept from training."""
    shuffled = shuffled_distinct(instances, seed)
    kept = min((len(shuffled) + 1) // 3, most)
    return shuffled[kept:], distinct(shuffled[:kept], shuffled[kept:])


def split(config: TrainConfig, own: Sequence[Instance] | None) -> Split:
    training, judging = list(own or training_instances(config)), []
    if own and config.verdict_pairs is None:
        unused = unseen_instances(config, own)
        judging = unused if len(unused) >= MIN_UNUSED else []
    elif own and config.verdict_pairs:
        training, judging = held_out(own, config.schedule_seed, config.verdict_pairs)

    if judging:
        description = f"{len(judging)} instance{'s' * (len(judging) > 1)} of yours that training never used"
    else:
        judging = list(islice(_new_instances(config, own or []), config.verdict_pairs or SET_SIZE))
        description = f"{len(judging)} unseen generated instances of {config.customers} customers"
        description += " (you gave too few to keep any from training)" if own else ""
    seeds = -(-(config.verdict_pairs or 1) // len(judging))
    if seeds > 1:
        description += f", with {seeds} search seeds each (the interval is for these instances, not for others)"
    return Split(training, laps(config, judging, range(seeds * len(judging))), description)


def _new_instances(config: TrainConfig, known: Sequence[Instance]) -> Iterator[Instance]:
    """A user may have generated, and trained on, the very sets that would otherwise judge."""
    sets = later_sets(like_own(config, known))
    return (instance for found in sets if distinct(found, known) == distinct(found) for instance in found)
