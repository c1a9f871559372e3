"""What a report shows, in order, and how its numbers are headed and written."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from jaxgls.evaluation.statistics import SIGNIFICANCE
from jaxgls.plots import Figure
from jaxgls.study.report import activation, analysis, figures
from jaxgls.study.report.findings import signed
from jaxgls.study.report.stored import Study

# A heading, and a format or the decimals of a signed number.
COLUMNS: dict[str, tuple[str, str | int]] = {
    "average_rank": ("Average rank", ".2f"), "mean_cost": ("Mean cost", ",.2f"), "median_cost": ("Median cost", ",.2f"),
    "median": ("Median size", "g"), "q1": ("Q1", ".2f"), "q3": ("Q3", ".2f"),
    "reduction_percent": ("Reduction (%)", "z.1f"), "raw_p": ("Raw p", ".2g"), "holm_p": ("Holm p", ".2g"),
    "differing": ("Pairs that differ", ".0f"), "smallest_p": ("Smallest possible p", ".3g"),
    "change_percent": ("Change (%)", 3), "low": ("95% low", 3), "high": ("95% high", 3),
    "size_change_percent": ("Size (%)", 1), "size_low": ("95% low", 1), "size_high": ("95% high", 1),
    "cost_change_percent": ("Cost (%)", 3), "cost_low": ("95% low", 3), "cost_high": ("95% high", 3),
    "first": ("First generation", "z.5f"), "last": ("Last generation", "z.5f"), "slope": ("Slope", "z.1e"),
    "activations": ("Activations", ".2f"), "fewest": ("95% low", "z.2f"), "most": ("95% high", ".2f"),
    "activating_percent": ("Runs with any (%)", ".0f"), "fitness_gate": ("Fitness gate", ".2f"),
    "behaviour_gate": ("Behaviour gate", ".2f"), "size_gate": ("Size gate", ".2f"),
    "lag": ("Generations later", "d"), "runs": ("Runs", "d"), "set": ("Instances", "s"), "seed": ("Seed", "d"),
    "nodes": ("Nodes", "d"), "simplified_nodes": ("Simplified", "d"), "rule": ("Rule", "s"),
    "evaluation_seconds": ("Evaluation (s)", ".2f"), "niching_seconds": ("Niching (s)", ".3f"),
    "niching_percent": ("Niching (% of evaluation)", ".2f"),
}  # fmt: skip


class Section(NamedTuple):
    name: str  # of its files
    title: str
    note: str
    table: Callable[[Study], pd.DataFrame] | None = None  # if that is empty, the section is left out
    figure: Callable[[Study], Figure] | None = None
    is_folded: bool = False
    read_as: dict[str, str] | None = None  # columns that are headed and written as others are


def for_reading(study: Study, section: Section, table: pd.DataFrame) -> pd.DataFrame:
    headings, columns = ["Method"], [[study.label(name) for name in table.index]]
    if "smallest_p" in table and not (table["smallest_p"] >= SIGNIFICANCE).any():
        table = table.drop(columns=["differing", "smallest_p"])
    for column, values in table.items():
        side, _, rest = str(column).partition("_")
        is_sided = side in ("paper", "ours")
        name = rest if is_sided else str(column)
        heading, style = COLUMNS[(section.read_as or {}).get(name, name)]
        headings.append({"paper": f"{heading}: paper", "ours": "ours"}[side] if is_sided else heading)
        columns.append(
            ["-" if pd.isna(v) else signed(v, style) if isinstance(style, int) else format(v, style) for v in values]
        )
    return pd.DataFrame(list(zip(*columns, strict=True)), columns=headings)


SECTIONS = (
    Section(
        "tree_size",
        "Size and cost",
        "Each run gives the median size of its final population. The reduction is that of the median over runs, as in "
        "the paper. The change in size is the geometric mean over seeds, against the arm's reference; the tests are "
        "two-sided Wilcoxon signed-rank tests of the same pairs.",
        analysis.tree_size,
        figures.summary,
        read_as={name: f"size_{name}" for name in analysis.INTERVAL},
    ),
    Section(
        "paper",
        "Beside the paper",
        "For the arms whose methods are the paper's. Its search and its budget differ from this study's. Holm p is "
        "that of tree size, and the change in cost is against the control.",
        analysis.beside_the_paper,
        read_as={"change_percent": "cost_change_percent"},
    ),
    Section(
        "typical_rules",
        "Final rules",
        "Each arm's run of median cost, with its rule simplified.",
        analysis.typical_rules,
    ),
    Section("rules", "The final rule of every run", "Simplified.", analysis.final_rules, is_folded=True),
    Section(
        "routing",
        "Routing cost",
        "The final rule on the monitoring set, in its arm's search and with the study's budget. Costs are averaged "
        "over runs, then ranked within each instance. Lower is better. These figures are descriptive.",
        analysis.routing,
    ),
    Section(
        "run_level_cost",
        "Routing cost, tested over runs",
        "Each run's mean cost against that of its reference with the same seed.",
        analysis.run_level_cost,
    ),
    Section(
        "baselines",
        "Hand-written baselines",
        "Change in cost against {baseline}, paired over the monitoring instances. An arm's costs are means over its "
        "runs. Arms with a search of their own are left out.",
        analysis.against_baselines,
    ),
    Section(
        "transfer",
        "On other instances, against the reference",
        "The final rules with the study's budget: each run's mean cost against its reference's with the same seed.",
        analysis.transfer_between_arms,
    ),
    Section(
        "transfer_baseline",
        "On other instances, against the baseline",
        "Each arm's mean over runs against {baseline} in the same search, paired over instances.",
        analysis.transfer_against_baseline,
    ),
    Section(
        "size_growth",
        "Tree size over the generations",
        "The median over runs of the population's median.",
        figure=figures.size_growth,
    ),
    Section(
        "monitoring",
        "Monitoring",
        "Each generation's best rule on the monitoring set, averaged over runs, with least-squares trends. "
        "Activations are the breeding transitions that used archive parents, averaged over runs.",
        analysis.monitoring,
        figures.monitoring_curves,
    ),
    Section(
        "gates",
        "The controller's gates",
        "In how many of a run's breeding transitions the archive was used, and each gate was open: means over runs.",
        activation.activations,
        figures.gates,
    ),
    Section(
        "after_activation",
        "After an activation",
        "Runs that activated, against their reference's run with the same seed, in the generations after their first "
        "activation. A control that differs in nothing else is the same run until then, and so shows what would have "
        "happened. Cost is that of the generation's best rule on the monitoring set.",
        activation.after_activation,
        figures.after_activation,
    ),
    Section(
        "strata",
        "Behaviour strata",
        "The first seed's final populations, cut by behaviour score at a share of 0.2, whatever strata the arm itself "
        "uses. A dot's area follows its tree's size; rings mark the trees that would represent these strata.",
        figure=figures.strata,
    ),
    Section(
        "time",
        "Time on niching beside evaluation",
        "Wall-clock seconds a run. Runs share evaluator calls, and each is charged an equal part. Niching covers the "
        "controller, whose signals every method records, and the archive.",
        analysis.time_spent,
    ),
)
