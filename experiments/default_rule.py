"""`learned` against kgls at the longest time limit under which `solve` defaults to it."""

from pathlib import Path

import numpy as np
from common import fresh_instances, mean_costs, parser, save

import jaxgls
from jaxgls.evaluation.comparison import contrasts
from jaxgls.solving.defaults import SHORT_SECONDS_A_CUSTOMER

RULES = ["kgls", "learned"]


def generated(customers: int, sets: int) -> list[jaxgls.Instance]:
    return [instance for seed in range(9200, 9200 + sets) for instance in jaxgls.generate_instances(customers, seed)]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("large", type=Path, nargs="*", help=".vrp files of thousands of customers")
    options = arguments.parse_args()
    cases = {
        "generated, 100": (generated(100, 10), 1),
        "generated, 200": (fresh_instances(), 1),
        "generated, 1,000": (generated(1000, 2), 1),
        "X": ([jaxgls.read_instance(path) for path in sorted((options.cvrplib / "X").glob("*.vrp"))], 16),
        **{path.stem: ([jaxgls.read_instance(path)], 3) for path in options.large},
    }
    rows = []
    for name, (instances, seeds) in cases.items():
        costs = []
        for customers in sorted({instance.customers for instance in instances}):
            alike = [instance for instance in instances if instance.customers == customers]
            costs.append(mean_costs(RULES, alike, seeds, time_limit=SHORT_SECONDS_A_CUSTOMER * customers))
        rows.append({"set": name, "search_seeds": seeds, **contrasts(RULES, np.hstack(costs))[0].as_json()})
        table = save(options.out, "default_rule", rows)
    print(table[["set", "instances", "change", "low", "high", "p"]].to_string(index=False))


if __name__ == "__main__":
    main()
