"""A study as one HTML page, with its tables and figures as files beside it."""

import base64
import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from jaxgls.evolution.folder import read_json
from jaxgls.files import PathLike, write_atomic
from jaxgls.niching import POLICIES
from jaxgls.plots.saving import save_figure
from jaxgls.study import analysis, figures
from jaxgls.study.results import Results, read_results
from jaxgls.tables import latex_table, write_csv

# Heading and number format of every column.
COLUMNS = {
    "average_rank": ("Average rank", ".2f"), "mean_cost": ("Mean cost", ",.2f"), "median_cost": ("Median cost", ",.2f"),
    "median": ("Median", "g"), "q1": ("Q1", ".2f"), "q3": ("Q3", ".2f"), "reduction_percent": ("Reduction (%)", ".2f"),
    "raw_p": ("Raw p", ".3g"), "holm_p": ("Holm p", ".3g"),
    "change_percent": ("Change (%)", "+.3f"), "low": ("95% low", "+.3f"), "high": ("95% high", "+.3f"),
    "first": ("First generation", ".5f"), "last": ("Last generation", ".5f"), "slope": ("Slope", ".2e"),
    "activations": ("Activations", ".2f"),
    "evaluation_seconds": ("Evaluation (s)", ".2f"), "niching_seconds": ("Niching (s)", ".3f"),
    "niching_percent": ("Niching (% of evaluation)", ".2f"),
}  # fmt: skip


class Section(NamedTuple):
    name: str  # of its files
    title: str
    note: str
    table: Callable[[Results], pd.DataFrame] | None = None
    figure: Callable[[Results], Figure] | None = None


SECTIONS = (
    Section(
        "routing",
        "Routing cost",
        "The last generation's best rule on the monitoring set. Costs are averaged over runs, then ranked within each "
        "instance. Lower is better. These figures are descriptive.",
        analysis.routing,
    ),
    Section(
        "run_level_cost",
        "Routing cost, tested over runs",
        "Each run's mean cost against the control's with the same seed: two-sided Wilcoxon signed-rank tests.",
        analysis.run_level_cost,
    ),
    Section(
        "tree_size",
        "Final tree size",
        "Each run gives the median size of its final population. Bars span the quartiles over runs. Tests are paired "
        "by seed against the control.",
        analysis.tree_size,
        figures.final_size,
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
        "The share of runs in which each gate is open.",
        figure=figures.gates,
    ),
    Section(
        "strata",
        "Behaviour strata",
        "The first seed's final populations, cut as at an archive share of 0.2, whatever the method. A dot's area "
        "follows its tree's size; rings mark the trees that would represent their strata.",
        figure=figures.strata,
    ),
    Section(
        "baselines",
        "Hand-written baselines",
        "Change in cost against {baseline}, paired over the monitoring instances. "
        "A method's costs are means over its runs.",
        analysis.against_baselines,
    ),
    Section(
        "time",
        "Time on niching beside evaluation",
        "Wall-clock seconds a run. Runs share evaluator calls, and each is charged an equal part. Niching covers the "
        "controller, whose signals every method records, and the archive.",
        analysis.time_spent,
    ),
)


def _for_reading(table: pd.DataFrame) -> pd.DataFrame:
    text = {"Method": [POLICIES[name].label if name in POLICIES else name for name in table.index]}
    for column, values in table.items():
        heading, style = COLUMNS[str(column)]
        text[heading] = ["-" if pd.isna(value) else format(value, style) for value in values]
    return pd.DataFrame(text)


def write_report(study: PathLike, out: PathLike | None = None) -> Path:
    """Report on the seeds finished so far. Returns the page's path."""
    folder = Path(study)
    results, manifest = read_results(folder), read_json(folder / "study.json")
    target = folder if out is None else Path(out)
    sections = []
    for section in SECTIONS:
        table = image = None
        if section.table:
            numbers = section.table(results)
            if numbers.empty:
                continue
            table = _for_reading(numbers)
            write_csv(target / "tables" / f"{section.name}.csv", numbers.rename_axis("method").reset_index())
            write_atomic(target / "tables" / f"{section.name}.tex", latex_table(table))
        if section.figure:
            figure = section.figure(results)
            save_figure(figure, target / "figures" / f"{section.name}.pdf")
            image = base64.b64encode(save_figure(figure, target / "figures" / f"{section.name}.png")).decode()
        note = section.note.format(baseline=next(iter(results.baselines.get("rule", [])), ""))
        sections.append({"title": section.title, "note": note, "table": table, "image": image})

    environment = jinja2.Environment(loader=jinja2.PackageLoader("jaxgls", "study"), autoescape=True, trim_blocks=True)
    page = environment.get_template("report.html").render(
        name=folder.resolve().name,
        seeds=results.runs["seed"].nunique(),
        train=manifest["config"]["train"],
        manifest=json.dumps(manifest, indent=2),
        sections=sections,
    )
    write_atomic(target / "report.html", page)
    return target / "report.html"
