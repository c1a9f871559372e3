"""The CPU time and the memory in which a large matrix is read from CSV, beside `np.loadtxt` on the same numbers.

Each reading has a process of its own. Ours includes all the checks that make an instance.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, save

READER = """
import json, sys, time
import numpy as np
from jaxgls import read_stops
def peak():
    return int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
before, started = peak(), time.process_time()
read_stops(sys.argv[2], 50, matrix=sys.argv[1]) if sys.argv[2:] else np.loadtxt(sys.argv[1], delimiter=",")
print(json.dumps({"seconds": time.process_time() - started, "megabytes": peak() - before}))
"""


def measured(*paths: Path) -> dict[str, float]:
    return json.loads(subprocess.run([sys.executable, "-c", READER, *paths], capture_output=True, check=True).stdout)


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("--stops", type=int, default=5000)
    options, rng, rows = arguments.parse_args(), np.random.default_rng(0), []
    names, points = [f"s{stop}" for stop in range(options.stops)], rng.random((options.stops, 2)) * 30_000
    lengths = np.hypot(*(points.T[:, :, None] - points.T[:, None])) * rng.uniform(1.1, 1.5, (options.stops,) * 2)
    whole, real = (pd.DataFrame(values, names, names) for values in (lengths.astype(int), lengths.round(1)))
    layouts = {
        "whole numbers, no labels": (whole, whole, {"header": False, "index": False}),
        "decimal commas, labels in another order": (real, real.iloc[::-1], {"sep": ";", "decimal": ","}),
        "half empty, labels": (real, real.where(np.tri(options.stops, dtype=bool)), {}),
    }
    with tempfile.TemporaryDirectory() as scratch:
        stops, plain, ours = (Path(scratch) / name for name in ("stops.csv", "plain.csv", "ours.csv"))
        table = pd.DataFrame(points, pd.Index(names, name="name"), ["x", "y"])
        table.assign(demand=np.arange(options.stops).clip(max=1)).to_csv(stops)
        for layout, (numbers, written, how) in layouts.items():
            numbers.to_csv(plain, header=False, index=False)
            written.to_csv(ours, **how)
            for repeat in range(3):
                for reader, paths in {"loadtxt": [plain], "jaxgls": [ours, stops]}.items():
                    rows.append({"layout": layout, "repeat": repeat, "reader": reader, **measured(*paths)})
    table = save(options.out, "reading", rows)
    print(table.pivot_table(["seconds", "megabytes"], "layout", "reader", "median").round(2).to_string())


if __name__ == "__main__":
    main()
