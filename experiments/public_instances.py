"""Solve every public instance with kgls, one to a core, verify each solution, and give each set's mean gap."""

import warnings

from common import best_known, parser, save, verified_gap

import jaxgls

REAL_DISTANCES = ("CMT", "Golden", "Li", "tai")  # their published costs are not rounded


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--time-limit", type=float, default=1)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", jaxgls.JaxglsWarning)
    paths = sorted(options.cvrplib.glob("*/*.vrp"))
    instances = [jaxgls.read_instance(p, "none" if p.parent.name in REAL_DISTANCES else "nearest") for p in paths]
    jaxgls.evaluate(["kgls"], instances, 0, "fused")  # compiles every size
    scores = jaxgls.evaluate(["kgls"], instances, driver="fused", time_limit=options.time_limit)
    rows = []
    for index, (path, instance) in enumerate(zip(paths, instances, strict=True)):
        gap = verified_gap(instance, scores.routes(0, index), best_known(path))
        rows.append(
            {"set": path.parent.name, "instance": path.stem, "gap": gap, "iterations": scores.iterations[0, index]}
        )
    table = save(options.out, "public_instances", rows)
    print(table.groupby("set").agg(instances=("gap", "size"), gap=("gap", "mean")).round(3))


if __name__ == "__main__":
    main()
