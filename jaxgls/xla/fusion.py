"""How XLA:CPU is to compile a loop, and whether it has made one kernel of it. If not, it dispatches each operation."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.experimental import xla_metadata

from jaxgls.base.errors import warn
from jaxgls.xla.runtime import ONE_KERNEL_FLAG

T = TypeVar("T")

COMPILER_OPTIONS: dict[str, Any] = {
    # The first splits long reductions for threads that a lane does not have, into loops that do not vectorise.
    # The second moves work out of loops that mostly make no trip.
    "xla_disable_hlo_passes": "tree_reduction_rewriter,while-loop-invariant-code-motion",
    "xla_cpu_copy_insertion_use_region_analysis": True,  # fewer copies
    "xla_llvm_disable_expensive_passes": True,  # they gain nothing here
    "xla_backend_optimization_level": 2,  # 3 makes slower code of these loops
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
}
if jax.__version_info__ < (0, 11):  # later ones refuse the option
    COMPILER_OPTIONS["xla_cpu_use_fusion_emitters"] = False  # loops are fused for them, and do not use them

_COMPUTATION = re.compile(r"^(ENTRY )?%?([\w.-]+) \(.*?^}", re.MULTILINE | re.DOTALL)
_CALLED = re.compile(r"(?:body|to_apply|true_computation|false_computation)=%?([\w.-]+)|branch_computations={(.*?)}")


def loose_loops(compiled: jax.stages.Compiled) -> int:
    """How many loops are in no kernel."""
    bodies = {"ENTRY" if found[1] else found[2]: found[0] for found in _COMPUTATION.finditer(compiled.as_text() or "")}

    def called(text: str) -> list[str]:
        return [name for one, many in _CALLED.findall(text) for name in re.findall(r"[\w.-]+", one or many)]

    def is_split(text: str) -> bool:
        """XLA ignores our mark on such a call."""
        return bool(re.search(r" (sort|custom-call)\(", text)) or any(is_split(bodies[name]) for name in called(text))

    def within(name: str) -> int:
        lines = re.findall(r"(?m)^.* (?:while|conditional|call)\(.*$", bodies.get(name, ""))
        loose = [line for line in lines if 'xla_cpu_small_call="true"' not in line or is_split(line)]
        return sum(" while(" in line for line in loose) + sum(map(within, called("\n".join(loose))))

    return within("ENTRY")


@cache
def fuses_loops_of(nodes: int) -> bool:
    """By compiling, and not running, a small loop that touches about as much memory as a search of so many nodes."""
    cpu = jax.sharding.make_single_device_sharding(jax.local_devices(backend="cpu")[0])
    table, trips = (jax.ShapeDtypeStruct(shape, np.int32, sharding=cpu) for shape in ((4, nodes, nodes), ()))
    probe = jax.jit(lambda table, trips: lax.fori_loop(0, trips, lambda _, table: table + 1, table))
    return not loose_loops(probe.lower(table, trips).compile())


def warn_of_loose_loops(nodes: int) -> None:
    if fuses_loops_of(nodes):
        cause = "A scatter, sort or callback does that, in a function of yours or in a loop of your terminal"
    else:
        cause = (
            f"XLA_FLAGS lacked {ONE_KERNEL_FLAG} when JAX started. Importing jaxgls adds it, so set XLA_FLAGS before "
            "that import, and use JAX only after it"
        )
    warn(f"the search's loop did not compile into one kernel, so it runs many times slower on CPU. {cause}")


def without_hoisting() -> AbstractContextManager:
    """Mark the loops that are traced meanwhile, so that XLA moves no work out of them. Most make no trip at all.

    Unlike a compiler option, such a mark also holds inside a user's `jit`.
    """
    return xla_metadata.set_xla_metadata(_xla_disable_loop_instr_hoisting="true")


def as_one_kernel(loop: Callable[[T], T]) -> Callable[[T], T]:
    """From jax 0.12.2 on, XLA makes no kernel of a loop with many fusions, whatever the flag. So we mark it ourselves.

    The ranking is past that limit, and so is all of a search with both a route limit and directed distances.
    """
    if jax.__version_info__ < (0, 12, 2):
        return loop
    return xla_metadata.xla_metadata_call(loop, inlineable=False, xla_cpu_small_call=True)  # type: ignore
