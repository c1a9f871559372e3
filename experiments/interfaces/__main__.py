"""Every public function and command, on a small and a large input, beside a plain baseline.

Run it as `python experiments/interfaces`, with the extras `dev` and `peers`. The two sides take turns on one core, and
each gets its best CPU time, after a first call that may compile. A ratio below 1 means that jaxgls is the faster. Some
baselines do less than the function, such as reading a file without checking it, and are only a floor.
"""

import inspect
import os
import re
import sys
import tempfile
from pathlib import Path

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before any library counts the cores
sys.path.append(str(Path(__file__).parent.parent))

import commands
import evaluators
import library
from common import parser, save
from timing import best_seconds

import jaxgls
from jaxgls import kernels, niching, testing
from jaxgls.cli.main import flags_by_command

GROUPS = {"evaluators": evaluators.cases, "commands": commands.cases, "library": library.cases}


def public_names() -> set[str]:
    """Return all that must be timed. The strategies of `testing` are timed within its checks."""
    modules = jaxgls, kernels, niching, testing
    functions = {name for module in modules for name in module.__all__ if inspect.isfunction(getattr(module, name))}
    strategies = {name for name in testing.__all__ if not name.startswith("check_")}
    return (functions - strategies) | {f"jaxgls {command}" for command in flags_by_command()}


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("--only", default="", help="a regular expression for the names of the groups and cases")
    options = arguments.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for group, cases in GROUPS.items():
            for case in cases(Path(scratch)):
                if not re.search(options.only, f"{group} {case.name}"):
                    continue
                ours, theirs = best_seconds(case.ours, case.baseline)
                times = {"ms": 1000 * ours, "baseline_ms": 1000 * theirs, "ratio": ours / theirs}
                rows.append({"name": case.name, "input": case.input, "baseline": case.baseline_name, **times})
                print(
                    f"{case.name:42}{case.input:28}{times['ms']:10.3f} ms {times['ratio']:8.2f} x {case.baseline_name}"
                )
    save(options.out, "interfaces", rows, ["numpy", "gplearn", "pyvrp"])
    untimed = public_names() - {row["name"].partition(",")[0] for row in rows}
    if untimed and not options.only:
        raise SystemExit(f"these have no case: {', '.join(sorted(untimed))}")


if __name__ == "__main__":
    main()
