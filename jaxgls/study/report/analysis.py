"""A study's statistics, by the paper's definitions where it has them. Each function gives one table of numbers."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from jaxgls.evaluation.comparison import contrasts
from jaxgls.evaluation.scores import relative_change
from jaxgls.evaluation.statistics import SIGNIFICANCE, holm, is_shown, mean_interval, smallest_p, wilcoxon_p
from jaxgls.rules.parser import parse_expression
from jaxgls.rules.simplify import simplify
from jaxgls.study.manifest import stored_language
from jaxgls.study.report.published import PAPER
from jaxgls.study.report.stored import Study
from jaxgls.study.results import EFFORT

INTERVAL: list[str] = ["change_percent", "low", "high"]
RESPONSES = {"size": "median_size", "cost": "mean_cost"}  # columns of runs.csv
TESTED = [*INTERVAL, "raw_p", "differing"]


def _instance_means(study: Study) -> pd.DataFrame:
    """Arms by instances: the final cost, averaged over runs."""
    return study.results.costs.drop(columns="seed").groupby("method").mean().loc[list(study.arms)]


def by_seed(study: Study, column: str) -> pd.DataFrame:
    return study.results.runs.pivot(index="seed", columns="method", values=column)[list(study.arms)]


def cost_change(ours: pd.Series, theirs: pd.Series) -> list[float]:
    changes = 100 * relative_change(ours.to_numpy(), theirs.to_numpy())
    return [changes.mean(), *mean_interval(changes)]


def size_change(ours: pd.Series, theirs: pd.Series) -> list[float]:
    """Sizes spread by factors, so this is the geometric mean of the ratios."""
    logarithms = np.log(ours / theirs)
    return list(100 * np.expm1([logarithms.mean(), *mean_interval(logarithms)]))


def paired(
    values: pd.DataFrame, references: Mapping[str, str], change: Callable[[pd.Series, pd.Series], list[float]]
) -> pd.DataFrame:
    """From seeds by arms: each arm against its reference, over the seeds that both have."""
    rows = {}
    for arm, reference in references.items():
        if {arm, reference} <= set(values) and len(pairs := values[[arm, reference]].dropna()):
            differences = pairs[arm] - pairs[reference]
            rows[arm] = [*change(pairs[arm], pairs[reference]), wilcoxon_p(differences), np.count_nonzero(differences)]
    return _adjusted(pd.DataFrame(list(rows.values()), list(rows), TESTED, dtype=float))


def _adjusted(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(holm_p=holm(table["raw_p"]), smallest_p=smallest_p(table["differing"]))


def routing(study: Study) -> pd.DataFrame:
    """Arms are ranked within each instance, ties sharing their ranks."""
    means = _instance_means(study)
    table = {
        "average_rank": means.rank().mean(axis=1),
        "mean_cost": means.mean(axis=1),
        "median_cost": means.median(axis=1),
    }
    return pd.DataFrame(table).sort_values("average_rank", kind="stable")


def tree_size(study: Study) -> pd.DataFrame:
    """Each run contributes the median size of its final population."""
    sizes = by_seed(study, "median_size")
    medians = sizes.median()
    table = pd.DataFrame({"median": medians, "q1": sizes.quantile(0.25), "q3": sizes.quantile(0.75)})
    reduction = {arm: 100 * (1 - medians[arm] / medians[reference]) for arm, reference in study.references.items()}
    table["reduction_percent"] = pd.Series(reduction, dtype=float)
    return table.join(paired(sizes, study.references, size_change))


def run_level_cost(study: Study) -> pd.DataFrame:
    """The seed is the unit: each run's mean monitoring cost against its reference's with the same seed."""
    return paired(by_seed(study, "mean_cost"), study.references, cost_change)


def marks(table: pd.DataFrame) -> pd.Series:
    """For a table of tests: whether each row is shown to be lower or higher, is not, or could not have been."""
    shown = np.where(table["change_percent"] < 0, "lower", "higher")
    unshown = np.where((table["smallest_p"] < SIGNIFICANCE) | (table["differing"] == 0), "not shown", "too few")
    return pd.Series(np.where(is_shown(table["holm_p"], table["low"], table["high"]), shown, unshown), table.index)


def summary(study: Study) -> pd.DataFrame:
    """Means and standard deviations over runs, with the tests of size and of cost."""
    table = dict[str, pd.Series]()
    for kind, change in (("size", size_change), ("cost", cost_change)):
        values = by_seed(study, RESPONSES[kind])
        tests = marks(paired(values, study.references, change))
        table |= {f"{kind}_mean": values.mean(), f"{kind}_deviation": values.std(), f"{kind}_mark": tests}
    return pd.DataFrame(table, list(study.arms))


def effort(study: Study) -> pd.DataFrame:
    """Means over the runs that counted them."""
    runs = study.results.runs.set_index("method").reindex(columns=EFFORT).apply(pd.to_numeric, errors="coerce")
    means = runs.groupby(level=0).mean().reindex(list(study.arms)).dropna()
    references = means.reindex([study.references.get(arm) for arm in means.index]).set_axis(means.index)
    return means.join((100 * means / references.where(references > 0)).add_suffix("_percent"))


def sweeps(study: Study) -> pd.DataFrame:
    """A row for each arm and key that it sweeps. Arms that differ in that key alone form a line."""
    rows, responses = [], {kind: by_seed(study, column) for kind, column in RESPONSES.items()}
    for name, sweep in ((name, arm.sweep) for name, arm in study.arms.items() if arm.sweep):
        for key, value in sweep["values"].items():
            others = (f"{other.rpartition('.')[2]} {its}" for other, its in sweep["values"].items() if other != key)
            row = {"method": name, "key": key, "value": value, "line": " ".join([study.label(sweep["of"]), *others])}
            for kind, values in ((kind, values[name].dropna()) for kind, values in responses.items()):
                row |= {f"{kind}_mean": values.mean(), f"{kind}_deviation": values.std()}
                row |= {f"{kind}_margin": mean_interval(values)[1] - values.mean()}
            rows.append(row)
    return pd.DataFrame(rows, dtype=object).set_index("method").infer_objects() if rows else pd.DataFrame()


def curves(study: Study, column: str, quantile: float | None = None) -> pd.DataFrame:
    """Generations by arms: the mean over runs, or a quantile."""
    groups = study.results.generations.astype({column: float}).groupby(["generation", "method"])[column]
    return (groups.mean() if quantile is None else groups.quantile(quantile)).unstack()[list(study.arms)]


def trend(curve: pd.Series) -> tuple[float, float]:
    """Least-squares slope and intercept."""
    curve = curve.dropna()
    return tuple(np.polyfit(curve.index, curve, 1)) if len(curve) > 1 else (np.nan, np.nan)  # type: ignore[return-value]


def monitoring(study: Study) -> pd.DataFrame:
    fitness = curves(study, "monitoring_fitness")
    table = {
        "first": fitness.iloc[0],
        "last": fitness.ffill().iloc[-1],
        "slope": fitness.apply(lambda curve: trend(curve)[0]),
        "activations": by_seed(study, "activations").mean(),
    }
    return pd.DataFrame(table)


def against_baselines(study: Study) -> pd.DataFrame:
    """Each other baseline, and the instance means of each arm in the same search, paired with the first baseline."""
    if study.results.baselines.empty:
        return pd.DataFrame()
    alike = [name for name, arm in study.arms.items() if "search" not in arm.changes]
    costs = pd.concat([study.results.baselines.set_index("rule"), _instance_means(study).loc[alike]])
    if len(costs) < 2:
        return pd.DataFrame()
    rows = pd.DataFrame(contrasts(list(costs.index), costs.to_numpy(float))).set_index("rule")
    rows = rows.assign(change_percent=rows["change"], differing=rows["wins"] + rows["losses"])
    return rows[["mean_cost", *INTERVAL, "differing", "holm_p", "smallest_p"]]


def _by_set(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Holm's adjustment is over all sets."""
    if not any(map(len, tables.values())):
        return pd.DataFrame()
    table = pd.concat([table.assign(set=name) for name, table in tables.items() if len(table)])
    return _adjusted(table[["set", *TESTED]]).drop(columns="raw_p")


def transfer_between_arms(study: Study) -> pd.DataFrame:
    means = {name: costs.mean(axis=1).unstack("method") for name, costs, _ in study.transfers}
    return _by_set({name: paired(values, study.references, cost_change) for name, values in means.items()})


def transfer_against_baseline(study: Study) -> pd.DataFrame:
    tables = {}
    for name, costs, baseline in study.transfers:
        means = costs.groupby("method", sort=False).mean()
        pairs = {arm: np.array([baseline.loc[arm], row], float) for arm, row in means.iterrows()}
        found = [contrasts(["", arm], pair)[0] for arm, pair in pairs.items()]
        tables[name] = pd.DataFrame(
            [(c.change, c.low, c.high, c.p, c.wins + c.losses) for c in found], list(pairs), TESTED
        )
    return _by_set(tables)


def beside_the_paper(study: Study) -> pd.DataFrame:
    """For the arms that the paper ran. What it compares with its control, these must too."""
    arms = {name: arm for name, arm in study.arms.items() if arm.published}
    if not arms:
        return pd.DataFrame()
    ours = tree_size(study).drop(columns=INTERVAL).join([routing(study), monitoring(study)])
    ours = ours.assign(change_percent=run_level_cost(study)["change_percent"]).loc[list(arms)]
    theirs = PAPER.loc[[arm.published for arm in arms.values()]].set_axis(list(arms))
    controlled = [bool(arm.reference) and study.arms[str(arm.reference)].published == "gpgls" for arm in arms.values()]
    theirs.loc[~np.array(controlled), ["reduction_percent", "holm_p", "change_percent"]] = np.nan
    ours["activations"] = ours["activations"].where(theirs["activations"].notna())
    columns = ["median", "reduction_percent", "holm_p", "change_percent", "slope", "activations"]
    if sorted(str(arm.published) for arm in study.arms.values()) == sorted(PAPER.index):
        columns.insert(3, "average_rank")  # a rank means the same only among the same six
    sides = {"paper": theirs, "ours": ours}
    return pd.DataFrame({f"{side}_{column}": table[column] for column in columns for side, table in sides.items()})


def final_rules(study: Study) -> pd.DataFrame:
    runs = study.results.runs.set_index("method").loc[list(study.arms)]
    language = stored_language(study.manifest)
    rules = [parse_expression(text, language) for text in runs["rule"]]
    simple = [simplify(rule) for rule in rules]
    return runs[["seed", "mean_cost"]].assign(
        nodes=[rule.size for rule in rules],
        simplified_nodes=[rule.size for rule in simple],
        rule=list(map(str, simple)),
    )


def typical_rules(study: Study) -> pd.DataFrame:
    """Each arm's run of median cost. Its best run would be flattered by having been chosen on these instances."""
    by_arm = final_rules(study).groupby(level=0, sort=False)
    return pd.concat([runs.sort_values("mean_cost", kind="stable").iloc[[len(runs) // 2]] for _, runs in by_arm])


def time_spent(study: Study) -> pd.DataFrame:
    seconds = study.results.timings.groupby("method", sort=False)[["evaluation_seconds", "niching_seconds"]].mean()
    return seconds.assign(niching_percent=100 * seconds["niching_seconds"] / seconds["evaluation_seconds"])
