"""Most of the tests' time is compiling, so what runs only briefly is compiled without LLVM's optimisations.

That takes less than half the time, and the code runs three to five times slower. The fused driver's usual searches
keep their optimisations, and under `make test-all` everything is compiled as for users. Dask's workers load this file
too, and so find the same kernels in the cache.
"""

import os
from contextlib import contextmanager
from types import SimpleNamespace

import jax

from jaxgls.drivers.cpu import chunks, cpu_lane
from jaxgls.rules.language import STANDARD

IS_HASTY = not os.environ.get("JAXGLS_OPTIMISE_TESTS")
# Splitting a program for many threads costs a tenth more, and no core is idle here.
FLAGS = ["--xla_cpu_parallel_codegen_split_count=1"]
if jax.__version_info__ < (0, 11):  # later ones refuse it
    FLAGS.append("--xla_cpu_use_fusion_emitters=false")  # they take half the time of a program with many kernels
HASTY = {"xla_backend_optimization_level": 0, "xla_cpu_opt_preset": "CPU_OPT_PRESET_FAST_COMPILE"}


def is_usual(language, layouts, problem, state):
    """Many tests run these for long."""
    has_short_routes = len(jax.eval_shape(layouts.lane.unpack, state.lane).tour.start) > problem.nodes
    is_plain = all(trait is None for trait in (layouts.notes, problem.directed, problem.one_tree))
    has_one_trait = problem.limit is None or problem.overload_price is None
    return language == STANDARD and problem.nodes <= 240 and is_plain and has_one_trait and not has_short_routes


def lower(language, layouts, problem, *rest):
    lowered = chunks.run_chunk.lower(language, layouts, problem, *rest)
    if is_usual(language, layouts, problem, rest[-1]):
        return lowered
    return SimpleNamespace(compile=lambda options: lowered.compile(options | HASTY))


@contextmanager
def unoptimised():
    """For any other large program. Functions such as tanh then round differently, and stay so once compiled."""
    jax.config.update("jax_disable_most_optimizations", IS_HASTY)
    try:
        yield
    finally:
        jax.config.update("jax_disable_most_optimizations", False)


if IS_HASTY:
    cpu_lane.run_chunk = SimpleNamespace(lower=lower)
    os.environ["XLA_FLAGS"] += "".join(f" {flag}" for flag in FLAGS if flag not in os.environ["XLA_FLAGS"])
