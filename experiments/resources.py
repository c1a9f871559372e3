"""Time and memory of whole commands: start-up, all cores against one, and standard training."""

import itertools
import json
import time
from functools import partial
from pathlib import Path

from common import Rows, best_known, parser, run_command, run_parts

import jaxgls
from jaxgls.xla.runtime import available_cores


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


def start_up(cvrplib: Path, scratch: Path, beside: Path | None = None) -> Rows:
    yield {"case": "--help", "seconds": run_command("--help").seconds}
    checkouts = {"this": Path(jaxgls.__file__).parent.parent} | ({"other": beside.resolve()} if beside else {})
    for repeat, cache, (name, checkout) in itertools.product(range(5), ("cold", "warm"), checkouts.items()):
        environment = {
            "XDG_CACHE_HOME": f"{scratch}/{name}{repeat}",
            "PYTHONPATH": str(checkout),
            "PYTHONSAFEPATH": "1",
        }
        yield solve_row(f"{name} checkout, {cache} cache", cvrplib / "X/X-n204-k19.vrp", 1, environment)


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


PARTS = {part.__name__: part for part in (start_up, threads, training)}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    arguments.add_argument("--beside", type=Path, help="another checkout of jaxgls, whose start-up is timed in turns")
    options = arguments.parse_args()
    parts = PARTS | {"start_up": partial(start_up, beside=options.beside)}
    chosen = [(name, partial(parts[name], options.cvrplib)) for name in options.parts]
    run_parts(options.out, "resources", chosen, decimals=2)


if __name__ == "__main__":
    main()
