"""Time and memory: the start-up of `solve`, and a generation of training on one core and on all."""

import itertools
import json
import time
from functools import partial
from pathlib import Path

from common import Rows, parser, run_command, run_parts

import jaxgls
from jaxgls.xla.runtime import available_cores


def solve_row(case: str, path: Path, limit: float, environment: dict[str, str]) -> dict[str, object]:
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
    for repeat, cache in itertools.product(range(5), ("cold", "warm")):
        yield solve_row(f"{cache} cache", cvrplib / "X/X-n204-k19.vrp", 1, {"XDG_CACHE_HOME": f"{scratch}/{repeat}"})


def threads(cvrplib: Path, scratch: Path) -> Rows:
    """The 500 searches of a first generation."""
    rules, batch = jaxgls.Trainer().ask(), jaxgls.Trainer().batch(jaxgls.generate_instances(200, 1))
    jaxgls.evaluate(rules[:2], batch, 1, "fused")
    for count in [1, available_cores()] * 8:
        started = time.perf_counter()
        jaxgls.evaluate(rules, batch, driver=jaxgls.Fused(threads=count), work=30)
        yield {"cores": count, "seconds": time.perf_counter() - started}


PARTS = {part.__name__: part for part in (start_up, threads)}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    options = arguments.parse_args()
    chosen = [(name, partial(PARTS[name], options.cvrplib)) for name in options.parts]
    run_parts(options.out, "resources", chosen, decimals=2)


if __name__ == "__main__":
    main()
