"""Which instances and search seeds each step of training sees. A step is a generation, or a round of the race.

Batches come from one shuffled list of the training instances, and a race goes on where the generations stopped. If the
list runs out in a race, it repeats with new search seeds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from jaxgls.problem.copies import distinct
from jaxgls.problem.generator import generate_instances
from jaxgls.problem.instance import Instance
from jaxgls.search.settings import MAX_SEED
from jaxgls.training.config import TrainConfig

_generated = lru_cache(maxsize=32)(generate_instances)


class Batch(NamedTuple):
    instances: list[Instance]
    seeds: list[int]


def training_instances(config: TrainConfig) -> list[Instance]:
    seeds = range(config.instance_seed, config.instance_seed + config.instance_sets)
    return [instance for seed in seeds for instance in _generated(config.customers, seed, config.families)]


def like_own(config: TrainConfig, own: Sequence[Instance]) -> TrainConfig:
    """So that generated instances which stand in for the user's are tours, if those are."""
    return replace(config, families="tours") if own and all(instance.is_tour for instance in own) else config


def later_sets(config: TrainConfig) -> Iterator[list[Instance]]:
    """The same 90 combinations of factors again and again, drawn independently of every training set."""
    seeds = count(config.instance_seed + config.instance_sets)
    return (list(_generated(config.customers, seed, config.families)) for seed in seeds)


def monitoring_instances(config: TrainConfig) -> list[Instance]:
    return next(later_sets(config))


def batch_sizes(config: TrainConfig, instance_count: int) -> list[int]:
    """Of every step. Under one search seed, an instance has no more to tell the second time."""
    size = config.batch_size if config.vary_seeds else min(config.batch_size, instance_count)
    return [size] * config.generations + config.race.batch_sizes


def batch(config: TrainConfig, instances: Sequence[Instance], step: int) -> Batch:
    """Consecutive slices of one shuffle, which starts over only when it runs out."""
    order = np.random.default_rng(config.schedule_seed).permutation(len(instances))
    sizes = batch_sizes(config, len(instances))
    sizes.append(sizes[0])  # a finished trainer may still be asked
    first = sum(sizes[:step])
    drawn = laps(config, [instances[index] for index in order], range(first, first + sizes[step]))
    is_varied = config.vary_seeds or 0 <= step - config.generations < len(config.race.batch_sizes)
    return drawn if is_varied else drawn._replace(seeds=[config.search.seed] * sizes[step])


def laps(config: TrainConfig, instances: Sequence[Instance], turns: range) -> Batch:
    """Go round the instances, with a new search seed for each lap."""
    return Batch(
        [instances[turn % len(instances)] for turn in turns],
        [(config.search.seed + turn // len(instances)) & MAX_SEED for turn in turns],
    )


def unseen_instances(config: TrainConfig, instances: Sequence[Instance]) -> list[Instance]:
    """Those of `instances` that no step's batch contains."""
    steps = range(len(batch_sizes(config, len(instances))))
    return distinct(instances, (instance for step in steps for instance in batch(config, instances, step).instances))
