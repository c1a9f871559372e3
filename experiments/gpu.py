"""The batched driver on a GPU, without one: what its kernels compile to, how many rounds it takes, and an estimate.

`kernels` needs the `cuda` extra. `rounds` runs on the default device. On a real GPU, `jaxgls doctor` measures.

Traffic is what each GPU kernel writes, and each element that it reads, once; the pessimistic count takes 32 bytes for
every scattered read. The estimate assumes 3 µs a kernel, 15 µs a wait and 1.5 TB/s, and does not price arithmetic. The
larger pool's rounds are narrow (see `search.wide.width`), and it is assumed to need as many narrow rounds as 500
searches do. The narrow width was chosen on the slowest of these same searches.
"""

import itertools
import re
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd
from common import Rows, parser, pinned_workers, run_parts
from hlo_counts import counts
from jax.experimental import topologies

import jaxgls
from jaxgls.drivers.auto import STRAGGLERS_TIME
from jaxgls.drivers.gpu import pool_size
from jaxgls.drivers.gpu.batched import ROUNDS_A_READ
from jaxgls.drivers.gpu.rounds import ROUNDS_A_RANKING
from jaxgls.rules.tiers import Extent
from jaxgls.search.wide.width import width_for
from jaxgls.training.schedule import training_instances

KERNEL_SECONDS, WAIT_SECONDS, BYTES_A_SECOND = 3e-6, 15e-6, 1.5e12
POOLS = {512: 500, 8192: 8192}  # and the searches in them
STRAGGLERS = 0.05  # that the default driver leaves to a CPU which is half as fast
CUSTOMERS, ITERATIONS = 200, 30
# The devices' figures are those of XLA's own target configurations.
SHARED = """threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
    shared_memory_per_block: 49152 registers_per_core_limit: 65536 registers_per_block_limit: 65536
    block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535"""
GPUS = {
    "A100": """core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41 cuda_compute_capability { major: 8 }
        shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
        memory_bandwidth: 1555200000000 l2_cache_size: 41943040 device_memory_size: 42298834944""",
    "H100": """core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98 cuda_compute_capability { major: 9 }
        shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
        memory_bandwidth: 3352320000000 l2_cache_size: 52428800 device_memory_size: 84978434048""",
}


def absent_gpu(name: str) -> jax.Device:
    target = f'gpu_device_info {{ {SHARED} {GPUS[name]} }} platform_name: "CUDA" device_description_str: "{name}"'
    return topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1").devices[0]


def library_of(is_limited: bool) -> object:
    instance = jaxgls.generate_instances(CUSTOMERS, seed=0)[0]
    if is_limited:
        arrays = instance.coordinates, instance.demands, instance.capacity
        instance = jaxgls.Instance.from_arrays(*arrays, route_limit=4000, service_time=10)
    stacked = partial(jax.numpy.repeat, repeats=pool_size.PADDED_LIBRARY, axis=0)
    return jax.tree.map(lambda leaf: stacked(leaf[None]), jaxgls.kernels.prepare(instance))


def kernels(_: Path) -> Rows:
    jax.config.update("jax_platforms", "cpu")
    for gpu, is_limited, lanes in itertools.product(GPUS, (False, True), POOLS):
        library, language = library_of(is_limited), jaxgls.Language()
        held = pool_size.size_in_bytes(pool_size.pool_shapes(language, Extent(), lanes, library))
        for name, lowered in pool_size.lowered(language, Extent(), lanes, library, absent_gpu(gpu)).items():
            started = time.perf_counter()
            compiled = lowered.compile()
            seconds, text = time.perf_counter() - started, compiled.as_text()
            counted = counts(text)
            yield {
                "gpu": gpu,
                "route_limit": is_limited,
                "lanes": lanes,
                "kernel": name,
                **{count: counted[count] for count in ("kernels", "waits", "bytes", "sector_bytes")},
                "copies_a_table": bool(re.search(rf"u8\[{lanes * library.problem.nodes**2}\]\S* copy", text)),
                "held_a_lane": held // lanes,
                "working_a_lane": pool_size.working_bytes(compiled) // lanes,
                "compile_seconds": seconds,
            }


def populations() -> Iterator[tuple[str, list[jaxgls.Rule], list[jaxgls.Instance]]]:
    """Of 500 searches each: rules like `kgls`, and the first and last generation of training on their batches."""
    by_hand = [jaxgls.parse_rule(f"(width + length) / ({1 + k / 1000} + penalty)") for k in range(125)]
    yield "by hand", by_hand, jaxgls.generate_instances(CUSTOMERS, seed=0)[::11][:4]
    trainer = jaxgls.Trainer(jaxgls.TrainConfig(iterations=ITERATIONS))
    while not trainer.done:
        rules, batch = trainer.ask(), trainer.batch(training_instances(trainer.config))
        if trainer.generation in (0, trainer.config.generations - 1):
            yield f"generation {trainer.generation}", rules, batch
        scores = jaxgls.evaluate(rules, batch, ITERATIONS, "fused")
        trainer.tell(scores.fitness, scores.descriptors)


def rounds(_: Path) -> Rows:
    """Each width of a round runs in a process of its own, in a pool of 512 lanes."""
    with pinned_workers(len(POOLS)) as workers:
        for rows in workers.map(rounds_as_in, POOLS):
            yield from rows


def rounds_as_in(lanes: int) -> list[dict[str, object]]:
    """The slowest lane decides how many rounds there are, and its first descent is among them."""
    with patch("jaxgls.drivers.gpu.rounds.width_for", return_value=width_for(lanes)):
        return [{"lanes": lanes, "rules": name, **counted_rounds(*searches)} for name, *searches in populations()]


def counted_rounds(rules: list[jaxgls.Rule], instances: list[jaxgls.Instance]) -> dict[str, object]:
    driver, searches = jaxgls.Batched(tiled=True), len(set(map(jaxgls.simplify, rules))) * len(instances)
    events: list[int] = []  # 0 for each of the host's reads, and how many searches then ended
    watch = jaxgls.Watch(on_finished=events.append, on_progress=lambda *_: events.append(0))
    scores = jaxgls.evaluate(rules, instances, ITERATIONS, driver, watch=watch)
    expected, ended = jaxgls.evaluate(rules, instances, ITERATIONS, "fused"), np.array(events[1:])
    reads = np.cumsum(ended == 0)[np.argmax(ended.cumsum() >= (1 - STRAGGLERS) * searches)]
    tally = driver.tally
    print(dict(tally), flush=True)
    return {
        "searches": searches,
        "rounds_an_iteration": tally["rounds"] / ITERATIONS,
        "without_stragglers": reads * ROUNDS_A_READ / ITERATIONS,
        "of_the_mean_lane": tally["busy"] / searches / ITERATIONS,
        "most_moves_an_iteration": scores.executed.sum(axis=2).max() / ITERATIONS,
        "share_moving": tally["moves"] / tally["busy"],
        "share_queued": tally["queued"] / tally["busy"],
        "reads_a_round": tally["reads"] / tally["rounds"],
        "same_as_fused": all(
            (getattr(scores, name) == getattr(expected, name)).all()
            for name in ("costs", "evaluated", "executed", "work")
        ),
    }


def estimates(folder: Path, _: Path) -> Rows:
    """From the two tables in the folder. A larger pool is taken to need as many rounds as 500 searches at its width."""
    table, taken = (pd.read_csv(folder / f"gpu_{name}.csv") for name in ("kernels", "rounds"))
    table = table.set_index(["kernel", "gpu", "route_limit", "lanes"])[["kernels", "waits", "bytes", "sector_bytes"]]
    a_round = table.loc["run_round"] + table.loc["run_ranking"] / ROUNDS_A_RANKING
    for row in a_round.reset_index().merge(taken, on="lanes").itertuples():
        launching = KERNEL_SECONDS * row.kernels + WAIT_SECONDS * (row.waits + row.reads_a_round)
        rates = {
            column: POOLS[row.lanes] / row.rounds_an_iteration / (launching + traffic / BYTES_A_SECOND)
            for column, traffic in {"estimate": row.bytes, "with_sectors": row.sector_bytes}.items()
        }
        # Redoing the stragglers adds a tenth to the time.
        speed_up = row.rounds_an_iteration / row.without_stragglers / (1 + STRAGGLERS_TIME)
        rates["cpu_takes_stragglers"] = speed_up * rates["estimate"]
        yield {
            "gpu": row.gpu,
            "route_limit": row.route_limit,
            "searches": POOLS[row.lanes],
            "rules": row.rules,
            **rates,
        }


def main() -> None:
    arguments, names = parser(__doc__, cvrplib=False), ["kernels", "rounds", "estimates"]
    arguments.add_argument("--parts", nargs="+", choices=names, default=names)
    options = arguments.parse_args()
    parts = {"kernels": kernels, "rounds": rounds, "estimates": partial(estimates, options.out)}
    run_parts(options.out, "gpu", [(name, parts[name]) for name in options.parts], decimals=3)


if __name__ == "__main__":
    main()
