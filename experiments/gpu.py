"""The drivers and the kernels on a GPU, beside the cores of the same machine.

`variants` needs no GPU, only the `cuda13` extra: it compiles every kind of search for an H100. The other parts need a
GPU, and `cold` must come first among them, with an empty cache.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from common import Rows, parser, run_parts, stacked
from jax.experimental import topologies

import jaxgls
from jaxgls import Batched, Fused, kernels
from jaxgls.drivers.budget import Budget
from jaxgls.drivers.comparison import compare_drivers
from jaxgls.drivers.gpu import pool_size
from jaxgls.drivers.jobs import Job
from jaxgls.drivers.together import Together
from jaxgls.rules.language import as_compiled
from jaxgls.rules.tiers import Extent
from jaxgls.search.state import first_state

CUSTOMERS, ITERATIONS, REPEATS = 200, 30, 3
LONGEST_WAIT = 240  # seconds, for a GPU to join in
SEARCHES = (500, 3000, 8192, 32768)  # a generation, one of a study's seeds, and more of those at once
# These figures are those of XLA's own target configuration.
H100 = """gpu_device_info { threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
    shared_memory_per_block: 49152 registers_per_core_limit: 65536 registers_per_block_limit: 65536
    block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
    core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98 cuda_compute_capability { major: 9 }
    shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
    memory_bandwidth: 3352320000000 l2_cache_size: 52428800 device_memory_size: 84978434048
    } platform_name: "CUDA" device_description_str: "H100" """


def network(edges: kernels.Edges, weights: dict[str, Any]) -> jax.Array:
    inputs = jnp.stack([edges.feature(name) for name in ("length", "width", "saving")], axis=1)
    return jnp.tanh(inputs @ weights["hidden"]) @ weights["output"]


def lowered_variants(device: Any) -> Iterator[tuple[str, Any]]:
    plain = jaxgls.generate_instances(CUSTOMERS)[0]
    arrays = plain.coordinates, plain.demands, plain.capacity
    standard = jaxgls.Language()
    weights = {"hidden": np.ones((3, 8)), "output": np.ones(8)}
    pools = {
        "plain": (standard, plain, Extent(), 512),
        "plain, in narrow rounds": (standard, plain, Extent(), 8192),
        "tours": (standard.for_tours(), jaxgls.Instance.from_arrays(plain.coordinates), Extent(), 512),
        "directed distances": (standard, jaxgls.Instance.from_arrays(*arrays, open_routes=True), Extent(), 512),
        "a route limit": (standard, jaxgls.Instance.from_arrays(*arrays, route_limit=4000), Extent(), 512),
        "a guide": (standard.with_guide("guide", np.sqrt), plain, Extent(), 512),
        "parameters": (standard.with_terminal("net", network, parameters=weights), plain, Extent(), 512),
        "further functions, and deep rules": (standard, plain, Extent(16, more=True), 512),
    }
    for name, (language, instance, extent, lanes) in pools.items():
        shape = pool_size.Shape.of(as_compiled(language), kernels.prepare(instance))
        yield f"pool: {name}", pool_size.lowered(shape, extent, lanes, 64, device)["run_rounds"]

    problem, tour = kernels.prepare(plain)
    states = stacked([first_state(tour, 0)] * 512)
    programs = kernels.compile_rules(["kgls"] * 512)
    steps = jax.vmap(kernels.step, (None, 0, 0))
    calls = {
        "run_population": (kernels.run_population, problem, tour, programs, np.int32(1)),
        "step with programs": (steps, problem, states, programs),
        "step with utilities": (steps, problem, states, np.zeros((512, len(tour.nodes) - 1), np.float32)),
        "init, and step with none": (steps, problem, states, None),
        "with_solution": (jax.vmap(kernels.with_solution, (None, 0, 0)), problem, states, states.tour.nodes),
    }
    for name, (function, *arguments) in calls.items():
        yield name, jax.jit(function).lower(*pool_size.shapes_on(device, arguments))


def variants(_: Path) -> Rows:
    jax.config.update("jax_platforms", "cpu")
    (device,) = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1").devices
    for name, lowered in lowered_variants(device):
        started = time.perf_counter()
        working = pool_size.working_bytes(lowered.compile())
        yield {"variant": name, "compile_seconds": time.perf_counter() - started, "working_megabytes": working / 1e6}


def generation(seed: int) -> list[jaxgls.Rule]:
    return jaxgls.Trainer(jaxgls.TrainConfig(seed=seed)).ask()


def batch() -> list[jaxgls.Instance]:
    return jaxgls.generate_instances(CUSTOMERS, seed=9000)[::18]


def jobs_of(searches: int) -> list[Job]:
    """Return the searches of as many runs' first generations as make up so many."""
    rules = [jaxgls.simplify(rule) for seed in range(-(-searches // 500)) for rule in generation(seed)]
    instances = batch()
    return [Job(rule, instance, 0) for rule in rules for instance in instances][:searches]


def cold(_: Path) -> Rows:
    """Time a long run's calls in turns with and without the GPU, from before its pool is compiled until after."""
    jobs = jobs_of(SEARCHES[2])
    together = Together(Fused(), Batched())
    run = partial(seconds_of, jobs, Budget(ITERATIONS), jaxgls.SearchSettings(), jaxgls.Watch())
    run(Fused())
    for _ in range(2 * REPEATS):
        yield {"driver": "cores", "since_start": 0, "seconds": run(Fused()), "by_gpu": 0}
    started = time.perf_counter()
    calls_with_gpu = 0
    while calls_with_gpu < REPEATS and time.perf_counter() - started < LONGEST_WAIT:
        together.batched.tally.clear()
        seconds = run(together)
        by_gpu = together.batched.tally["searches"]
        calls_with_gpu += by_gpu > 0
        yield {"driver": "together", "since_start": time.perf_counter() - started, "seconds": seconds, "by_gpu": by_gpu}


def seconds_of(*arguments: Any) -> float:
    *rest, driver = arguments
    started = time.perf_counter()
    driver.run(*rest)
    return time.perf_counter() - started


def drivers(_: Path) -> Rows:
    for searches in SEARCHES:
        jobs = jobs_of(searches)
        for repeat in range(REPEATS if searches < SEARCHES[-1] else 1):
            found = compare_drivers(jobs, ITERATIONS, Fused(), Batched())
            yield {"gpu": jax.devices()[0].device_kind, "searches": searches, "repeat": repeat, **found._asdict()}


def study(scratch: Path) -> Rows:
    """Run the first generations of the paper's study, once its pools are compiled, and compare the tables."""
    config = jaxgls.StudyConfig(11, train=jaxgls.TrainConfig(iterations=ITERATIONS, generations=3))
    for name, driver in {"cores": Fused(), "together": Together(Fused(), Batched(), waits_for_pools=True)}.items():
        started = time.perf_counter()
        jaxgls.run_study(config, scratch / name, driver)
        seconds = time.perf_counter() - started
        ours, theirs = (pd.read_csv(scratch / folder / "costs.csv") for folder in (name, "cores"))
        yield {"driver": name, "seconds": seconds, "same_costs": ours.equals(theirs)}


def kernel_calls() -> Iterator[tuple[str, Callable[..., Any], tuple]]:
    programs = kernels.compile_rules(generation(0))

    def total(constants: jax.Array, features: jax.Array) -> jax.Array:
        return kernels.interpret_population(programs._replace(constants=constants), features).sum()

    def stepped(problem: kernels.Problem, state: kernels.State, program: kernels.Program) -> jax.Array:
        return jax.lax.scan(lambda state, _: kernels.step(problem, state, program), state, length=ITERATIONS)[1].cost

    for edges in (240, 10_000):
        features = np.random.default_rng(0).random((18, edges), np.float32)
        yield f"interpret_population, {edges} edges", kernels.interpret_population, (programs, features)
        yield f"its gradient, {edges} edges", jax.grad(total), (programs.constants, features)
    problems, tours = stacked(map(kernels.prepare, batch()))
    with jax.default_device(jax.devices("cpu")[0]):
        states = jax.jit(jax.vmap(kernels.init))(problems, tours)
    yield "run_population, 500 searches", kernels.run_population, (problems, tours, programs, np.int32(ITERATIONS))
    yield "step, 500 searches", jax.vmap(jax.vmap(stepped, (0, 0, None)), (None, None, 0)), (problems, states, programs)


def evaluators(_: Path) -> Rows:
    """Time the kernels under `jit`, on the GPU and on one core."""
    for name, function, arguments in kernel_calls():
        row: dict[str, object] = {"kernel": name}
        for side, device in {"gpu_ms": jax.devices()[0], "core_ms": jax.devices("cpu")[0]}.items():
            compiled, placed, times = jax.jit(function), jax.device_put(arguments, device), []
            while len(times) < 2 or sum(times[1:]) < 0.5:
                started = time.perf_counter()
                jax.block_until_ready(compiled(*placed))
                times.append(time.perf_counter() - started)
            row[side] = 1000 * min(times)
        yield row


def main() -> None:
    parts = {part.__name__: part for part in (variants, cold, drivers, study, evaluators)}
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("--parts", nargs="+", choices=parts, default=list(parts)[1:])
    options = arguments.parse_args()
    run_parts(options.out, "gpu", [(name, parts[name]) for name in options.parts], decimals=2)


if __name__ == "__main__":
    main()
