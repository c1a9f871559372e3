"""Whether strata by behaviour keep a population more varied than random strata do, or than no niching.

Variety is how differently rules rank the same edges: 1 minus Spearman's correlation, averaged over all pairs of rules
and ten solutions of fresh instances. It is 0 for equal rankings and 1 for unrelated ones. The archive never sees it.

The test was fixed before any run: the mean variety of generations 10 to 18, paired over the seeds 0 to 19, by
Wilcoxon's test with Holm's adjustment for two comparisons. Useless rules are varied too, so the fitter half is also
reported.
"""

import jax
import numpy as np
import pandas as pd
from common import parser, save

import jaxgls
from jaxgls import kernels, niching
from jaxgls.evaluation.statistics import holm, mean_interval, wilcoxon_p
from jaxgls.training.schedule import training_instances

ARMS = {"behaviour": "bn-fixed-0.2", "random strata": niching.Method(strata="random"), "control": "gpgls"}
SEEDS, ITERATIONS, FIRST_COUNTED = 20, 30, 10
PROBE_SET = 9300

interpret = jax.jit(kernels.interpret_population)


def probes() -> list[np.ndarray]:
    """The terminals of searched solutions' edges. Those that a search's course sets are drawn, as in its middle."""
    rng, names, found = np.random.default_rng(0), jaxgls.Language().terminal_names, []
    for number, instance in enumerate(jaxgls.generate_instances(200, PROBE_SET)[4::9]):
        problem, tour = kernels.prepare(instance, routes=jaxgls.solve(instance, iterations=ITERATIONS).routes)
        features = np.array(kernels.edge_features(problem, tour))[:, tour.nodes[:-1] != tour.nodes[1:]]
        features[names.index("penalty")] = rng.poisson(0.5, features.shape[1])
        features[names.index("best")] = rng.random(features.shape[1]) < 0.9
        features[names.index("phase")] = number % 3
        found.append(features)
    return found


def differences(rules: list[jaxgls.Rule], tables: list[np.ndarray]) -> np.ndarray:
    """Rules by rules. As in a search, a tie goes to the earlier edge, and NaN comes last."""
    programs = kernels.compile_rules(rules)
    ranks = (np.argsort(np.argsort(-np.asarray(interpret(programs, table)), kind="stable")) for table in tables)
    return 1 - np.mean([np.corrcoef(each) for each in ranks], axis=0)


def generations(config: jaxgls.TrainConfig, tables: list[np.ndarray]) -> list[dict[str, float]]:
    trainer, instances, rows = jaxgls.Trainer(config), training_instances(config), []
    while not trainer.done:
        scores = jaxgls.evaluate(rules := trainer.ask(), trainer.batch(instances), config.iterations)
        size = trainer.tell(scores.fitness, scores.descriptors)["median_size"]
        between, fitter = differences(rules, tables), np.argsort(scores.fitness, kind="stable")[: len(rules) // 2]
        among = {"variety": between, "fitter_half": between[np.ix_(fitter, fitter)]}
        means = {name: part[np.triu_indices(len(part), 1)].mean() for name, part in among.items()}
        rows.append({"generation": trainer.generation, "median_size": size, **means})
    return rows


def summarise(table: pd.DataFrame) -> None:
    for measure in ("variety", "fitter_half"):
        means = table[table["generation"] >= FIRST_COUNTED].pivot_table(measure, "seed", "arm")
        gains = {other: (means["behaviour"] - means[other]).to_numpy() for other in list(ARMS)[1:]}
        print(f"\n{measure}: {means.mean().round(3).to_dict()}")
        for (other, gain), p in zip(gains.items(), holm([wilcoxon_p(gain) for gain in gains.values()]), strict=True):
            low, high = mean_interval(gain)
            print(f"behaviour less {other}: {gain.mean():+.3f} ({low:+.3f} to {high:+.3f}), Holm p {p:.2g}")


def main() -> None:
    options, tables, rows = parser(__doc__, cvrplib=False).parse_args(), probes(), []
    for seed in range(SEEDS):
        for arm, method in ARMS.items():
            config = jaxgls.TrainConfig(method, seed, iterations=ITERATIONS)
            rows += [{"arm": arm, "seed": seed, **row} for row in generations(config, tables)]
        table = save(options.out, "variety", rows)
    summarise(table)


if __name__ == "__main__":
    main()
