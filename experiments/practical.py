"""Train with `--preset practical` from several seeds, and compare the rules with kgls at equal work and time."""

import tempfile
from pathlib import Path

import numpy as np
from common import fresh_instances, mean_costs, parser, run_command, save

import jaxgls
from jaxgls.evaluation.comparison import contrasts
from jaxgls.evaluation.statistics import mean_interval

WORK = jaxgls.TrainConfig.preset("practical").work
BUDGETS = {f"{WORK} units of work": {"work": WORK}, "0.05 s": {"time_limit": 0.05}}


def main() -> None:
    arguments = parser(__doc__, cvrplib=False)
    arguments.add_argument("--seeds", type=int, default=5, help="of training")
    arguments.add_argument("--repeats", type=int, default=3, help="search seeds for each instance")
    options = arguments.parse_args()
    jaxgls.solve(jaxgls.generate_instances(200)[0], iterations=0)  # fills the compile cache
    rules, runs = [], []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(options.seeds):
            out = Path(scratch) / str(seed)
            runs.append(run_command("train", "--preset", "practical", "--seed", seed, "--out", out))
            rules.append(jaxgls.parse_rule(out / "best.rule"))
    rows, instances = [], fresh_instances()
    for name, budget in BUDGETS.items():
        costs = mean_costs(["kgls", *rules], instances, options.repeats, **budget)
        pairs = contrasts(["kgls", *map(str, rules)], costs)
        for seed, (rule, run, pair) in enumerate(zip(rules, runs, pairs, strict=True)):
            training = {"nodes": rule.size, "seconds": run.seconds, "megabytes": run.peak_megabytes}
            rows.append({"budget": name, "seed": seed, **training, **pair.as_json()})
        changes = 100 * (costs[1:].mean(axis=0) / costs[0] - 1)
        print(f"{name}: mean {changes.mean():+.3f}%, interval over instances {np.round(mean_interval(changes), 3)}")
    table = save(options.out, "practical", rows)
    print(table[["budget", "seed", "change", "low", "high", "nodes", "seconds", "megabytes"]].to_string(index=False))


if __name__ == "__main__":
    main()
