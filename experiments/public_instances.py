"""Solve every public instance with kgls on one core, verify each solution, and give each set's mean gap."""

import warnings

from common import best_known, parser, save, verified_gap

import jaxgls

REAL_DISTANCES = ("CMT", "Golden", "Li", "tai")  # their published costs are not rounded


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--time-limit", type=float, default=1)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", jaxgls.JaxglsWarning)
    rows = []
    for path in sorted(options.cvrplib.glob("*/*.vrp")):
        instance = jaxgls.read_instance(path, "none" if path.parent.name in REAL_DISTANCES else "nearest")
        result = jaxgls.solve(instance, "kgls", time_limit=options.time_limit, driver="fused")
        gap = verified_gap(instance, result.routes, best_known(path))
        rows.append(
            {
                "set": path.parent.name,
                "instance": path.stem,
                "gap": gap,
                "seconds": result.seconds,
                "iterations": result.iterations,
            }
        )
    table = save(options.out, "public_instances", rows)
    print(table.groupby("set").agg(instances=("gap", "size"), gap=("gap", "mean"), longest=("seconds", "max")).round(3))


if __name__ == "__main__":
    main()
