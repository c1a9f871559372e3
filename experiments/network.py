"""How far the choice of edge can go: a network on all terminals, trained by an evolution strategy for an hour.

The rule is kgls times exp(net), so it begins as kgls. `train` writes it to --out, and `compare` reads it from there.
"""

import itertools
import time
from pathlib import Path

import numpy as np
import optax
from common import fresh_instances, mean_costs, parser, save
from jax.flatten_util import ravel_pytree
from networks import TERMINALS, with_network
from scipy.stats import rankdata

import jaxgls
from jaxgls.evaluation.comparison import contrasts
from jaxgls.training.tuning import antithetic_gradient

LANGUAGE = with_network(TERMINALS, [16])
UNTRAINED = jaxgls.parse_rule(f"{jaxgls.parse_rule('kgls')} * exp(net)", LANGUAGE)
PAIRS, BATCH, WORK, SIGMA, RATE = 32, 8, 100, 0.2, 0.02
CORES = 2  # the hour is of so many, in CPU time, whatever else the machine does
FIRST_SET = 20_000  # seeds of generated sets. No instance is used twice


def train(out: Path, minutes: float) -> None:
    weights, unflatten = ravel_pytree(UNTRAINED.parameters["net"])
    rng, optimiser, rows = np.random.default_rng(0), optax.scale_by_adam(), []
    moments, sets = optimiser.init(weights), (jaxgls.generate_instances(200, s) for s in itertools.count(FIRST_SET))
    instances = (some[index] for some in sets for index in rng.permutation(len(some)))
    while (progress := time.process_time() / (60 * minutes * CORES)) < 1:
        directions = rng.standard_normal((PAIRS, len(weights)))
        trials = [weights + SIGMA * direction for direction in (*directions, *-directions)] + [weights]
        rules = [UNTRAINED.with_parameters(net=unflatten(trial)) for trial in trials]
        scores = jaxgls.evaluate([*rules, UNTRAINED], list(itertools.islice(instances, BATCH)), work=WORK)
        changes = 100 * (scores.costs / scores.costs[-1] - 1).mean(axis=1)
        gradient = antithetic_gradient(directions, rankdata(changes[:-2]) / (2 * PAIRS), SIGMA)
        step, moments = optimiser.update(gradient, moments)
        weights = weights - RATE * (1 + np.cos(np.pi * progress)) / 2 * step
        rows.append({"cpu_seconds": time.process_time(), "trials": changes[:-2].mean(), "centre": changes[-2]})
        jaxgls.write_rule(out / "network.rule", UNTRAINED.with_parameters(net=unflatten(weights)))
        save(out, "network_training", rows)


def compare(out: Path, wanted: list[str] | None) -> None:
    fresh, rows = fresh_instances(), []
    rules = {"kgls": "kgls", "learned": "learned", "network": jaxgls.parse_rule(out / "network.rule", LANGUAGE)}
    entrants = list(rules.values())
    jaxgls.evaluate(entrants, fresh[:1], 1)
    cases = {
        "100 iterations": lambda: jaxgls.evaluate(entrants, fresh, 100).costs,
        "0.05 s": lambda: mean_costs(entrants, fresh, 2, time_limit=0.05),
        "1 s": lambda: mean_costs(entrants, fresh[:270], 1, time_limit=1),
    }
    for case in wanted or cases:
        costs = cases[case]()
        found = [*contrasts(list(rules), costs), *contrasts(list(rules)[1:], costs[1:])]
        table = save(out, "network", rows := rows + [{"case": case, **one.as_json()} for one in found])
    print(table[["case", "rule", "baseline", "change", "low", "high", "verdict"]].round(3).to_string(index=False))


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("part", choices=["train", "compare"])
    arguments.add_argument("--minutes", type=float, default=60)
    arguments.add_argument("--cases", nargs="+", help="of the comparison, such as '1 s'. Default: all")
    options = arguments.parse_args()
    train(options.out, options.minutes) if options.part == "train" else compare(options.out, options.cases)


if __name__ == "__main__":
    main()
