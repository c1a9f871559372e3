"""Time and memory of whole commands: start-up, large instances, all cores against one, and standard training."""

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import best_known, parser, run_command, save

import jaxgls
from jaxgls.runtime import available_cores

Rows = Iterator[dict[str, object]]


def solve_row(case: str, path: Path, limit: float, environment: dict[str, str] | None = None) -> dict[str, object]:
    finished = run_command("solve", path, "--rule", "kgls", "--time-limit", limit, "--json", environment=environment)
    result = json.loads(finished.output)
    if not jaxgls.check_solution(jaxgls.read_instance(path), result["routes"], result["cost"]).valid:
        raise RuntimeError(f"{path}: invalid solution")
    measured = {"seconds": finished.seconds, "peak_megabytes": finished.peak_megabytes, "limit": limit}
    return {
        "case": case,
        **measured,
        "before_search": finished.first_output - result["seconds"],
        "search_seconds": result["seconds"],
        "iterations": result["iterations"],
        "cost": result["cost"],
    }


def start_up(cvrplib: Path, scratch: Path) -> Rows:
    yield {"case": "--help", "seconds": run_command("--help").seconds}
    for cache in ("cold", "warm", "warm", "warm"):
        yield solve_row(
            f"200 customers, {cache} cache", cvrplib / "X/X-n204-k19.vrp", 1, {"XDG_CACHE_HOME": str(scratch)}
        )


def sizes(cvrplib: Path, scratch: Path) -> Rows:
    for customers, limit in ((2000, 3), (10_000, 10), (20_000, 30)):
        rng, path = np.random.default_rng(customers), scratch / f"{customers}.vrp"
        points, demands = rng.integers(0, 10_000, (customers + 1, 2)), np.r_[0, rng.integers(1, 11, customers)]
        jaxgls.write_instance(path, jaxgls.Instance.from_arrays(points, demands, 100))
        yield solve_row(f"{customers} customers", path, limit)
    leuven = cvrplib / "XXL/Leuven1.vrp"
    row = solve_row("Leuven1", leuven, 5)
    yield {**row, "gap": 100 * (row["cost"] / best_known(leuven) - 1)}


def threads(cvrplib: Path, scratch: Path) -> Rows:
    rules, batch = jaxgls.Trainer().ask(), jaxgls.Trainer().batch(jaxgls.generate_instances(200, 1))
    jaxgls.evaluate(rules[:2], batch, 1, "fused")
    for count in (1, None, None, 1, 1, None):
        started = time.perf_counter()
        jaxgls.evaluate(rules, batch, 100, jaxgls.Fused(threads=count))
        yield {"case": f"a generation, {count or available_cores()} core(s)", "seconds": time.perf_counter() - started}


def training(cvrplib: Path, scratch: Path) -> Rows:
    finished = run_command("train", "--preset", "standard", "--out", scratch / "run")
    print(finished.output)
    yield {"case": "train --preset standard", "seconds": finished.seconds, "peak_megabytes": finished.peak_megabytes}
    instance, solution = cvrplib / "X/X-n204-k19.vrp", scratch / "learned.sol"
    run_command("solve", instance, "--rule", scratch / "run/best.rule", "--out", solution)
    cost = json.loads(run_command("check", instance, solution, "--json").output)["cost"]
    yield {"case": "X-n204-k19 with its rule, checked", "cost": cost, "gap": 100 * (cost / best_known(instance) - 1)}


PARTS = {part.__name__: part for part in (start_up, sizes, threads, training)}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.parts:
            table = save(options.out, f"resources_{name}", list(PARTS[name](options.cvrplib, Path(scratch))))
            print(table.round(2).to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
