"""Lane-iterations a second for both drivers. On a machine with a GPU, the batched driver runs there."""

import time

from common import parser, save

import jaxgls
from jaxgls.drivers.lane_pool import bytes_a_lane
from jaxgls.kernels import compile_rule, prepare

MEMORY = 3 << 30  # room for 4,096 lanes


def timed(
    rules: list[str], instances: list[jaxgls.Instance], iterations: int, driver: object, **limits: float
) -> tuple[float, jaxgls.Scores]:
    started = time.perf_counter()
    scores = jaxgls.evaluate(rules, instances, iterations, driver, **limits)
    return time.perf_counter() - started, scores


def measure(lanes: int, iterations: int, tiled: bool | None) -> dict[str, object]:
    """Distinct rules on one instance for each 125 lanes. Both drivers pay for starts and first descents."""
    instances = jaxgls.generate_instances(200, seed=0)[::11][: min(8, max(1, lanes // 125))]
    rules = [f"(width + length) / ({1 + k / 1000} + penalty)" for k in range(lanes // len(instances))]
    jaxgls.evaluate(rules[:2], instances, 1, "fused")
    started = time.perf_counter()
    jaxgls.evaluate(rules, instances, driver=jaxgls.Batched(MEMORY, tiled=tiled), time_limit=0)
    compile_seconds = time.perf_counter() - started

    batched = jaxgls.Batched(MEMORY, tiled=tiled)
    # Without a time limit, the fused driver would make each instance's first descent only once.
    fused_seconds, expected = timed(rules, instances, iterations, "fused", time_limit=1e6)
    batched_seconds, scores = timed(rules, instances, iterations, batched)
    work, tally = scores.iterations.sum(), batched.tally
    return {
        "lanes": scores.costs.size,
        "iterations": iterations,
        "device": batched.describe(),
        "fused_rate": work / fused_seconds,
        "batched_rate": work / batched_seconds,
        "ratio": batched_seconds / fused_seconds,
        "same_costs": bool((scores.costs == expected.costs).all()),
        "bytes_a_lane": bytes_a_lane(jaxgls.Language(), prepare(instances[0]), compile_rule("kgls")),
        "pool_lanes": tally["lanes"],
        "launches_a_round": tally["launches"] / tally["rounds"],
        "reads_a_round": tally["reads"] / tally["rounds"],
        "useful_slots": tally["served"] / tally["computed"],
        "batched_compile_seconds": compile_seconds,
    }


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("--lanes", type=int, nargs="+", default=[1, 64, 500, 4000])
    arguments.add_argument("--iterations", type=int, default=10)
    arguments.add_argument("--tiled", action="store_const", const=True, help="use the GPU's kernels on CPU too")
    options = arguments.parse_args()
    rows = []
    for lanes in options.lanes:
        rows.append(measure(lanes, options.iterations, options.tiled))
        table = save(options.out, "drivers", rows)
        print(rows[-1], flush=True)
    print(table.round(3).T.to_string(header=False))


if __name__ == "__main__":
    main()
