"""Where a route limit binds: whether `learned` and its larger weight gain at 1 s and 5 s, on one core."""

import itertools

import numpy as np
from common import parser, pinned_workers, save

import jaxgls
from jaxgls.evaluation.comparison import contrasts

RULES = ["kgls", "learned"]
CASES = [("limit", 1, 90), ("both", 1, 60), ("limit", 5, 54)]  # what binds, seconds, and instances
CUSTOMERS = 200


def limited(count: int, seed: int, binding: str) -> list[jaxgls.Instance]:
    """Routes of 10 to 40 customers. With "both", the capacity allows about as many."""
    rng, instances = np.random.default_rng(seed), []
    for base in rng.choice(jaxgls.generate_instances(CUSTOMERS, seed), count, replace=False):
        size, service = rng.uniform(10, 40), rng.choice([0, 10, 50])
        out = base.distance(0, np.arange(1, CUSTOMERS + 1))
        limit = round(max(2 * out.max() + 2 * service, 2 * out.mean() + size * (40 + service)))
        capacity = base.demands.sum() if binding == "limit" else max(base.demands.max(), size * base.demands.mean())
        instances.append(
            jaxgls.Instance.from_arrays(
                base.coordinates, base.demands, round(capacity), route_limit=limit, service_time=service, name=base.name
            )
        )
    return instances


def costs_on(instance: jaxgls.Instance, rules: list[str], seconds: float) -> list[float]:
    return [jaxgls.solve(instance, rule, time_limit=seconds, threads=1).cost for rule in rules]


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("--rules", nargs="+", default=RULES)
    arguments.add_argument("--seed", type=int, default=9300)
    options, rows = arguments.parse_args(), []
    with pinned_workers(2) as workers:
        for binding, seconds, count in CASES:
            instances = limited(count, options.seed, binding)
            costs = workers.map(costs_on, instances, itertools.repeat(options.rules), itertools.repeat(seconds))
            for contrast in contrasts(options.rules, np.transpose(list(costs))):
                rows.append({"binding": binding, "seconds": seconds, **contrast.as_json()})
            table = save(options.out, "route_limits", rows)
    print(table[["binding", "seconds", "rule", "instances", "change", "low", "high", "p"]].to_string(index=False))


if __name__ == "__main__":
    main()
