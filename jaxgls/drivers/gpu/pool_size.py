"""How many lanes a device's pool holds: its kernels are compiled, and then asked what memory they need."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgls.base.errors import InputError
from jaxgls.drivers.gpu import pool_kernels
from jaxgls.drivers.gpu.rounds import MAX_ENTRIES, Pool
from jaxgls.drivers.starts import size_in_bytes
from jaxgls.rules.language import Language
from jaxgls.rules.postfix import Program, compile_rule
from jaxgls.rules.tiers import Extent
from jaxgls.rules.tree import Rule
from jaxgls.search.lane import LaneOptions
from jaxgls.search.prepare import Prepared
from jaxgls.xla.runtime import usual_settings

DEFAULT_MEMORY = 1 << 30  # for a device that does not tell what it has
# Each size compiles anew, and on an accelerator a round of fewer lanes is hardly shorter.
SMALLEST_POOL = {"cpu": 16, "accelerator": 512}
LIBRARY_ROWS, LIBRARY_BYTES = 1024, 1 << 31  # the most that a library has room for

_sizes_in_use: dict[Any, list[int]] = defaultdict(list)


class Shape(NamedTuple):
    """What the searches of a pool have in common."""

    language: Language
    prepared: Prepared  # the shapes of an instance's arrays

    @classmethod
    def of(cls, language: Language, prepared: Prepared) -> "Shape":
        return cls(language, jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), prepared))


class PoolPlan(NamedTuple):
    """All that a pool's kernels are compiled from, except for the device."""

    shape: Shape
    extent: Extent | None  # None for loops in place of tiles
    lanes: int  # at the most
    memory: int  # bytes, at the most


class CompiledPool(NamedTuple):
    lanes: int
    rows: int  # of its library
    kernels: dict[str, Callable[..., Any]]
    memory: int  # bytes, at the most


def power_of_two(at_least: int) -> int:
    return 1 << (at_least - 1).bit_length()


def default_memory(device: Any) -> int:
    """Return half of the device's memory. One that allocates as it goes may state a limit of 0."""
    return (device.memory_stats() or {}).get("bytes_limit", 0) // 2 or DEFAULT_MEMORY


def exchanged_at_once(lanes: int) -> int:
    """Return how many lanes one launch admits or releases."""
    return max(lanes // 8, min(lanes, 16))


def smallest_pool(device: Any) -> int:
    return SMALLEST_POOL["cpu" if device.platform == "cpu" else "accelerator"]


def wanted_lanes(searches: int, device: Any, kind: Any) -> int:
    """Return the smallest power of two that holds the searches, or half or twice that if this kind has had such."""
    lanes = max(power_of_two(searches), smallest_pool(device))
    in_use = _sizes_in_use[device, kind]
    for size in (lanes, 2 * lanes, lanes // 2):
        if size in in_use:
            return size
    in_use.append(lanes)
    return lanes


def library_rows(plan: PoolPlan) -> int:
    """Return how many instances a pool holds at once. They leave most of the memory to its lanes."""
    fitting = min(plan.memory // 4, LIBRARY_BYTES) // size_in_bytes(plan.shape.prepared)
    return min(plan.lanes, LIBRARY_ROWS, power_of_two(max(fitting, 1) + 1) // 2)


@usual_settings()
def fitted_pool(plan: PoolPlan, device: Any) -> CompiledPool:
    """Compile the pool of the plan, or else the largest power of two that fits the memory."""
    rows = library_rows(plan)
    library_bytes = rows * size_in_bytes(plan.shape.prepared)
    one_lane = pool_shapes(plan.shape, plan.extent, 1)
    lane_bytes = size_in_bytes(one_lane)  # until a compiled kernel tells better
    indexable = MAX_ENTRIES // max(math.prod(table.shape) for table in jax.tree.leaves(one_lane.tables))
    most = min(plan.lanes, indexable)
    while (most := min(most, (plan.memory - library_bytes) // lane_bytes)) >= 1:
        compiled = _compiled(plan.shape, plan.extent, power_of_two(most + 1) // 2, rows, device)
        if compiled.memory <= plan.memory:
            return compiled
        most = compiled.lanes // 2
        lane_bytes = -(-(compiled.memory - library_bytes) // compiled.lanes)
    raise InputError(
        f"one lane of {plan.shape.prepared.problem.nodes:,} nodes needs {library_bytes + lane_bytes:,} bytes or more; "
        f"the memory budget is {plan.memory:,}"
    )


def shapes_on(device: Any, tree: Any) -> Any:
    sharding = jax.sharding.make_single_device_sharding(device)
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), tree)


def export_platform(device: Any) -> str:
    """Return the name by which `jax.export` knows the device's platform, which for a GPU is its maker's."""
    if device.platform != "gpu":
        return device.platform
    return "rocm" if "rocm" in device.client.platform_version.lower() else "cuda"


def _stacked(tree: Any, rows: int) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((rows, *leaf.shape), leaf.dtype), tree)


def _program(shape: Shape) -> Program:
    return compile_rule(Rule((0.0,), shape.language), shape.prepared.problem.nodes)


def pool_shapes(shape: Shape, extent: Extent | None, lanes: int) -> Pool:
    new_pool = partial(pool_kernels.new_pool, extent is not None)
    return jax.eval_shape(new_pool, _stacked(shape.prepared, 1), _entrants(shape, lanes))


def _entrants(shape: Shape, searches: int) -> pool_kernels.Entrants:
    numbers: Any = jax.ShapeDtypeStruct((searches,), np.int32)
    return pool_kernels.Entrants(numbers, _stacked(_program(shape), searches), LaneOptions(numbers, numbers, numbers))


def lowered(shape: Shape, extent: Extent | None, lanes: int, rows: int, device: Any) -> dict[str, Any]:
    """Return every kernel of a pool, by name."""
    entrants = _entrants(shape, exchanged_at_once(lanes))
    row = jax.ShapeDtypeStruct((), np.int32)
    arguments = pool_shapes(shape, extent, lanes), _stacked(shape.prepared, rows), shape.prepared, entrants, row
    pool, library, prepared, entrants, row = shapes_on(device, arguments)
    slots = entrants.instances
    platform = export_platform(device)
    empty = jax.jit(partial(pool_kernels.empty, pool, library), out_shardings=row.sharding)
    return {
        "empty": empty.lower(),
        "shelve": pool_kernels.shelve.lower(library, row, prepared),
        "admit": pool_kernels.admit.lower(extent is not None, pool, library, slots, entrants),
        "run_rounds": pool_kernels.run_rounds.lower(shape.language, extent, platform, pool, library.problem),
        "release": pool_kernels.release.lower(pool, slots),
    }


@lru_cache(maxsize=64)
def _compiled(shape: Shape, extent: Extent | None, lanes: int, rows: int, device: Any) -> CompiledPool:
    kernels = {name: kernel.compile() for name, kernel in lowered(shape, extent, lanes, rows, device).items()}
    held = rows * size_in_bytes(shape.prepared) + size_in_bytes(pool_shapes(shape, extent, lanes))
    working = max(working_bytes(kernels[name]) for name in ("admit", "run_rounds"))
    return CompiledPool(lanes, rows, kernels, held + working)


def working_bytes(kernel: Any) -> int:
    """Return what a compiled kernel needs beyond its arguments."""
    needs = kernel.memory_analysis()
    return needs.temp_size_in_bytes + needs.output_size_in_bytes - needs.alias_size_in_bytes
