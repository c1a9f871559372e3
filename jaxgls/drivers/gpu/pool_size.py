"""How many lanes a device's pool holds: its kernels are compiled, and then asked what memory they need."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgls.base.errors import InputError
from jaxgls.drivers.gpu import lane_pool
from jaxgls.drivers.gpu.rounds import MAX_ENTRIES, Pool
from jaxgls.rules.language import Language
from jaxgls.rules.postfix import compile_rule
from jaxgls.rules.tiers import Extent
from jaxgls.rules.tree import Rule
from jaxgls.search.lane import LaneOptions
from jaxgls.search.prepare import Prepared

# Each size compiles anew, and on an accelerator a round of fewer lanes is hardly shorter.
SMALLEST_POOL = {"cpu": 16, "accelerator": 512}
PADDED_LIBRARY, PADDED_BYTES = 1024, 1 << 29  # the most that a library is padded to, in instances and in bytes

_sizes_in_use: dict[Any, list[int]] = defaultdict(list)


class CompiledPool(NamedTuple):
    lanes: int
    run_round: Callable[..., Pool]
    run_ranking: Callable[..., Pool]
    admit: Callable[..., Pool]
    memory: int  # bytes, at the most


def power_of_two(at_least: int) -> int:
    return 1 << (at_least - 1).bit_length()


def size_in_bytes(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def exchanged_at_once(lanes: int) -> int:
    """Lanes that one launch admits or releases."""
    return max(lanes // 8, min(lanes, 16))


def smallest_pool(device: Any) -> int:
    return SMALLEST_POOL["cpu" if device.platform == "cpu" else "accelerator"]


def wanted_lanes(searches: int, device: Any, kind: Any) -> int:
    """The smallest power of two that holds them, or half or twice that if this kind of search has had such a pool."""
    lanes, in_use = max(power_of_two(searches), smallest_pool(device)), _sizes_in_use[device, kind]
    lanes = next((size for size in (lanes, 2 * lanes, lanes // 2) if size in in_use), lanes)
    in_use += [] if lanes in in_use else [lanes]
    return lanes


def padded_library(instances: list[Prepared], lanes: int, memory: int) -> Prepared:
    """Stacked. Their number is a shape, so where memory allows it follows from the pool alone."""
    fitting = max(1, min(memory // 4, PADDED_BYTES) // size_in_bytes(instances[0]))
    rows = max(power_of_two(len(instances)), min(2 * lanes, PADDED_LIBRARY, power_of_two(fitting + 1) // 2))

    def stacked(*leaves: np.ndarray) -> np.ndarray:
        whole = np.zeros((rows, *leaves[0].shape), leaves[0].dtype)
        whole[: len(leaves)] = leaves
        return whole

    return jax.tree.map(stacked, *instances)


def fitted_kernels(
    language: Language, extent: Extent | None, library: Prepared, device: Any, searches: int, memory: int, name: str
) -> CompiledPool:
    """For the smallest power of two that holds the searches, or else the largest that fits the memory."""
    fixed, one_lane = size_in_bytes(library), pool_shapes(language, extent, 1, library)
    lane_bytes = size_in_bytes(one_lane)  # until a compiled kernel tells better
    indexable = MAX_ENTRIES // max(math.prod(table.shape) for table in jax.tree.leaves(one_lane.tables))
    most = min(max(power_of_two(searches), smallest_pool(device)), indexable)
    shapes, structure = jax.tree.flatten(shapes_on(device, library))
    while (most := min(most, (memory - fixed) // lane_bytes)) >= 1:
        kernels = _compiled(language, extent, power_of_two(most + 1) // 2, structure, tuple(shapes), device)
        if kernels.memory <= memory:
            return kernels
        most, lane_bytes = kernels.lanes // 2, -(-(kernels.memory - fixed) // kernels.lanes)
    raise InputError(f"one lane of {name} needs {fixed + lane_bytes:,} bytes or more; the memory budget is {memory:,}")


def shapes_on(device: Any, tree: Any) -> Any:
    # Later versions of JAX deprecate the class.
    sharding = (getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding)(device)
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), tree)


def pool_shapes(language: Language, extent: Extent | None, lanes: int, library: Prepared) -> Pool:
    program = compile_rule(Rule((0.0,), language), library.problem.nodes)
    return jax.eval_shape(partial(lane_pool.empty_pool, extent is not None, lanes), library, program)


def lowered(language: Language, extent: Extent | None, lanes: int, library: Prepared, device: Any) -> dict[str, Any]:
    """Every kernel of a pool, by name."""
    pool, batch = pool_shapes(language, extent, lanes, library), exchanged_at_once(lanes)
    slots = np.zeros(batch, np.int32)
    program = compile_rule(Rule((0.0,), language), library.problem.nodes)
    programs = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((batch, *leaf.shape), leaf.dtype), program)
    entrants = lane_pool.Entrants(slots, programs, LaneOptions(slots, slots, slots))  # type: ignore[arg-type]
    pool, library, slots, entrants = shapes_on(device, (pool, library, slots, entrants))
    return {
        "run_round": lane_pool.run_round.lower(language, extent, pool, library.problem),
        "run_ranking": lane_pool.run_ranking.lower(language, extent, pool, library.problem),
        "admit": lane_pool.admit.lower(extent is not None, pool, library, slots, entrants),
        "release": lane_pool.release.lower(pool, slots),
        "status": lane_pool.status.lower(pool),
    }


@lru_cache(maxsize=64)
def _compiled(
    language: Language, extent: Extent | None, lanes: int, structure: Any, shapes: tuple, device: Any
) -> CompiledPool:
    library = jax.tree.unflatten(structure, shapes)
    kernels = lowered(language, extent, lanes, library, device)
    compiled = {name: kernels[name].compile() for name in ("run_round", "run_ranking", "admit")}
    held = size_in_bytes((library, pool_shapes(language, extent, lanes, library)))
    return CompiledPool(lanes, **compiled, memory=held + max(map(working_bytes, compiled.values())))


def working_bytes(kernel: Any) -> int:
    """Beyond its arguments."""
    needs = kernel.memory_analysis()
    return needs.temp_size_in_bytes + needs.output_size_in_bytes - needs.alias_size_in_bytes
