"""The cases that begin a new process, with a warm cache."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from evaluators import SEED
from library import EXPERIMENTS
from timing import Case

import jaxgls

BARE_JAX = "import jax; jax.jit(lambda x: x + 1)(1)"
PYVRP = "import pyvrp, sys; pyvrp.solve(pyvrp.read(sys.argv[1], 'round'), pyvrp.stop.MaxIterations(1), display=False)"
FIRST_SOLVE = "import jaxgls, sys; jaxgls.solve(jaxgls.read_instance(sys.argv[1]), iterations=1)"
FIRST_LANE = """import jaxgls, sys
prepared = jaxgls.kernels.prepare(jaxgls.read_instance(sys.argv[1]))
jaxgls.kernels.run_lane(*prepared, jaxgls.kernels.compile_rule("kgls"), 1).cost.block_until_ready()"""


def python(*arguments: object) -> None:
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def command(scratch: Path, line: str) -> None:
    """Run a command. NEW stands for a new folder, so that nothing resumes."""
    python("-m", "jaxgls", *(tempfile.mkdtemp(dir=scratch) if word == "NEW" else word for word in line.split()))


def cases(scratch: Path) -> Iterator[Case]:
    for customers in (200, 1000):
        size, folder = f"{customers} customers", scratch / f"set-{customers}"
        instances = jaxgls.generate_instances(customers, SEED)[4::9]
        for number, instance in enumerate(instances):
            jaxgls.write_instance(folder / f"{number}.vrp", instance)
        vrp, sol, stops, train, study = (
            folder / "0.vrp",
            *(scratch / name for name in ("0.sol", "0.csv", "t.toml", "s.toml")),
        )
        found = jaxgls.solve(instances[0], iterations=0)
        jaxgls.write_solution(sol, found.routes, found.cost)
        rows = zip(*instances[0].coordinates.T, instances[0].demands, strict=True)
        stops.write_text("x,y,demand\n" + "".join(f"{x:.0f},{y:.0f},{demand:.0f}\n" for x, y, demand in rows))
        train.write_text(f"customers = {customers}\npopulation = 10\ngenerations = 2\niterations = 5\n")
        study.write_text(f'seeds = 1\nmethods = ["gpgls"]\n[train]\n{train.read_text()}')

        solve = partial(command, scratch, f"solve {vrp} --iterations 1")
        yield Case("jaxgls solve", size, solve, "PyVRP", partial(python, "-c", PYVRP, vrp))
        first_lane, first_solve = (partial(python, "-c", program, vrp) for program in (FIRST_LANE, FIRST_SOLVE))
        yield Case("run_lane, the first of a process", size, first_lane, "the first solve", first_solve)
        for line in (
            f"check {vrp} {sol}",
            f"convert {stops} --capacity {instances[0].capacity} --out {scratch / f'{customers}.vrp'}",
            f"generate --customers {customers} --out NEW",
            f"explain evolved --instance {vrp}",
            f"compare --rule gls --instances {folder} --work 5",
            f"tune --rule gls --customers {customers} --steps 1 --work 2",
            f"train --config {train} --out NEW",
            f"study {study} --out NEW",
            f"report {EXPERIMENTS / 'results' / ('longer' if customers == 200 else 'study')} --out NEW",
            f"doctor --lanes 4 --customers {customers}",
        ):
            ours = partial(command, scratch, line)
            yield Case(f"jaxgls {line.split()[0]}", size, ours, "a bare JAX program", partial(python, "-c", BARE_JAX))
