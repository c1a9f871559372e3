"""Which instances a generation sees, and which are kept from training altogether."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import count

import numpy as np

from jaxgls.evolution.config import TrainConfig
from jaxgls.problem.generator import generate_instances
from jaxgls.problem.instance import Instance

_generated = lru_cache(maxsize=32)(generate_instances)


def training_instances(config: TrainConfig) -> list[Instance]:
    seeds = range(config.instance_seed, config.instance_seed + config.instance_sets)
    return [instance for seed in seeds for instance in _generated(config.customers, seed)]


def monitoring_instances(config: TrainConfig) -> list[Instance]:
    """The same 90 combinations of factors, drawn independently of every training set."""
    return list(_generated(config.customers, config.instance_seed + config.instance_sets))


def fresh_instances(config: TrainConfig, known: Sequence[Instance]) -> list[Instance]:
    """The monitoring set or, should a user have generated and trained on that, the next set that is new."""
    fingerprints = {instance.fingerprint for instance in known}
    sets = (_generated(config.customers, seed) for seed in count(config.instance_seed + config.instance_sets))
    return next(list(found) for found in sets if fingerprints.isdisjoint(instance.fingerprint for instance in found))


def batch_indices(config: TrainConfig, instance_count: int, generation: int) -> list[int]:
    """Consecutive slices of one shuffle, which starts over only when it runs out."""
    order = np.random.default_rng(config.schedule_seed).permutation(instance_count)
    size = min(config.batch_size, instance_count)
    return order.take(range(generation * size, (generation + 1) * size), mode="wrap").tolist()


def unseen_instances(config: TrainConfig, instances: Sequence[Instance]) -> list[Instance]:
    """Those of `instances` that no generation's batch contains."""
    batches = (batch_indices(config, len(instances), generation) for generation in range(config.generations))
    seen = {instances[index].fingerprint for batch in batches for index in batch}
    return [instance for instance in instances if instance.fingerprint not in seen]
