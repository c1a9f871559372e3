"""Train with `--preset practical` from several seeds, and compare the rules with kgls at equal time."""

import tempfile
from pathlib import Path

import numpy as np
from common import equal_time_costs, fresh_instances, parser, run_command, save

import jaxgls
from jaxgls.evaluation.comparison import contrasts
from jaxgls.evaluation.statistics import mean_interval

SECONDS = 0.05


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
    costs = equal_time_costs(["kgls", *rules], fresh_instances(), SECONDS, options.repeats)
    rows = [
        {"seed": seed, "nodes": rule.size, "seconds": run.seconds, "megabytes": run.peak_megabytes, **row.as_json()}
        for seed, (rule, run, row) in enumerate(
            zip(rules, runs, contrasts(["kgls", *map(str, rules)], costs), strict=True)
        )
    ]
    table = save(options.out, "practical", rows)
    print(table[["seed", "change", "low", "high", "nodes", "seconds", "megabytes", "rule"]].to_string(index=False))
    changes = 100 * (costs[1:].mean(axis=0) / costs[0] - 1)
    print(f"Mean {changes.mean():+.3f}%, 95% interval over instances {np.round(mean_interval(changes), 3)}")


if __name__ == "__main__":
    main()
