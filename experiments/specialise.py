"""What `train --preset large` gains over `learned`: from random trees, and on each of three families of instances."""

import itertools
import re
import time
from dataclasses import replace

from common import parser, save

import jaxgls

FAMILIES = {"long": r"-r(50|80|125)to", "short": r"-r(3|4)to", "clustered": r"-clustered-.*-corner-"}
INSTANCES, FIRST_SEED = 360, 500  # a third is kept for the verdict


def family(name: str, customers: int) -> list[jaxgls.Instance]:
    sets = (jaxgls.generate_instances(customers, seed, "xl") for seed in itertools.count(FIRST_SEED))
    members = (instance for found in sets for instance in found if re.search(FAMILIES[name], instance.name))
    return list(itertools.islice(members, INSTANCES))


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("--runs", nargs="+", choices=["random", *FAMILIES], default=["random", *FAMILIES])
    options, preset, rows = arguments.parse_args(), jaxgls.TrainConfig.preset("large"), []
    for name in options.runs:
        own = family(name, preset.customers) if name in FAMILIES else None
        started = time.perf_counter()
        result = jaxgls.train(preset if own else replace(preset, initial_rules=()), options.out / name, own)
        verdict = {key: getattr(result.comparison, key) for key in ("instances", "change", "low", "high", "p", "rule")}
        rows.append({"run": name, "minutes": (time.perf_counter() - started) / 60, **verdict})
        print(rows[-1], flush=True)
        save(options.out, "specialise", rows)


if __name__ == "__main__":
    main()
