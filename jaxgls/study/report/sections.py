"""What a report shows, in order, and how its numbers are headed and written."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from jaxgls.plots import Figure
from jaxgls.study.report import activation, analysis, figures
from jaxgls.study.report.stored import Study


class Section(NamedTuple):
    name: str  # of its files
    title: str
    note: str
    table: Callable[[Study], pd.DataFrame] | None = None  # if that is empty, the section is left out
    figure: Callable[[Study], Figure] | None = None
    is_folded: bool = False
    read_as: dict[str, str] | None = None  # columns that are headed and written as others are


SECTIONS = (
    Section(
        "summary",
        "Summary",
        "Mean ± standard deviation over runs, of the final population's median size and of the final rule's mean cost "
        "on the monitoring set. Against its reference, an arm is shown to be lower (↓) or higher (↑), or is not shown "
        "to differ (≈); ? marks a test with too few runs to tell.",
        analysis.summary,
    ),
    Section(
        "sweeps",
        "Sweeps",
        "Final size and cost against each key that has a list of values. The figure has means over runs with their "
        "95% intervals, and the table has standard deviations.",
        analysis.sweeps,
        figures.sweeps,
    ),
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
        "For the arms that the paper ran. Its search, its budget and its instances differ from this study's.{scale} "
        "Holm p is that of tree size, and the change in cost is against the control.",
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
        "In how many of a run's breeding transitions the archive was used, and each gate was open: means over runs. "
        "Gates that an arm does not use, as when its controller gives a share, are the paper's and steer nothing.",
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
        "effort",
        "Budgets",
        "The searches that a run asked for in training, and the units of work that they did: means over runs, also in "
        "percent of the reference's. A rule that is asked for twice counts twice, although it is searched once.",
        analysis.effort,
    ),
    Section(
        "time",
        "Time on niching beside evaluation",
        "Wall-clock seconds a run. Runs share evaluator calls, and each is charged by its work. Niching covers all "
        "of a method's parts; in runs from before searches were counted, only the controller and the archive.",
        analysis.time_spent,
    ),
)
