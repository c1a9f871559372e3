"""A study as one HTML page, with its tables and figures as files beside it."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2

from jaxgls.base.checks import checked_flag
from jaxgls.base.files import PathLike, checked_path, write_atomic
from jaxgls.base.tables import latex_table, write_csv
from jaxgls.drivers.budget import Budget
from jaxgls.plots import own_style, rc_context
from jaxgls.plots.saving import save_figure
from jaxgls.solving.strategies import strategy_named
from jaxgls.study.report.figures import DPI, FOR_PRINT
from jaxgls.study.report.findings import findings
from jaxgls.study.report.published import other_scale
from jaxgls.study.report.sections import SECTIONS, Section
from jaxgls.study.report.stored import Study, read_study
from jaxgls.study.report.tables import for_print, for_reading


def write_report(
    study: PathLike, out: PathLike | None = None, reference: str | None = None, *, paper: bool = True
) -> Path:
    """Write `report.html`, `tables/` and `figures/` for the runs finished so far, and return the page's path.

    It reads the study's files alone, and runs none of the code that the study ran.

    The LaTeX tables need the package booktabs, and the first line of each says whether it fits one column or needs
    both. `summary` has the mean and standard deviation over runs, and other tables have 95% intervals. A mark says that
    an arm is shown to be lower (↓) or higher (↑) than its reference, is not shown to differ (≈), or had too few runs to
    tell (?). Figures are 3.33 inches wide, and have TrueType fonts.

    Args:
        study: Its folder.
        out: Another folder to write to.
        reference: Another arm to test all others against.
        paper: Whether the paper's numbers stand beside the arms that it ran.

    Raises:
        InputError: With the row or column of a result table that is damaged.
    """
    folder = checked_path(study, "study")
    target = folder if out is None else checked_path(out, "out")
    stored = read_study(folder, reference, checked_flag("paper", paper))
    train = stored.manifest["config"]["train"]
    baseline = next(
        iter(stored.results.baselines.get("rule", [])), strategy_named(train.get("strategy", "single")).usual_rule
    )
    sections = [_written(stored, section, baseline, target) for section in SECTIONS]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxgls", "study/report"), autoescape=True, trim_blocks=True
    )
    page = environment.get_template("page.html").render(
        name=folder.resolve().name,
        findings=list(findings(stored, baseline)),
        train=train,
        budget=Budget(
            train["iterations"] if train.get("work") is None else None, train["time_limit"], train.get("work")
        ),
        study=stored,
        seeds=stored.results.runs["method"].value_counts(),
        manifest=json.dumps(stored.manifest, indent=2),
        as_json=json.dumps,
        sections=list(filter(None, sections)),
    )
    write_atomic(target / "report.html", page)
    return target / "report.html"


def _written(study: Study, section: Section, baseline: str, target: Path) -> dict[str, Any] | None:
    """Write a section's files, and give what the page needs of it."""
    table = image = None
    if section.table:
        numbers = section.table(study)
        if numbers.empty:
            for kind in ("csv", "tex"):  # as the paper's numbers, once they are left out
                (target / "tables" / f"{section.name}.{kind}").unlink(missing_ok=True)
            return None
        table = for_reading(study, section, numbers)
        write_csv(target / "tables" / f"{section.name}.csv", numbers.rename_axis("method").reset_index())
        write_atomic(target / "tables" / f"{section.name}.tex", latex_table(for_print(study, section, numbers)))
    if section.figure:
        with own_style(parse_math=False), rc_context(FOR_PRINT):
            figure = section.figure(study)
        paths = (target / "figures" / f"{section.name}.{kind}" for kind in ("pdf", "png"))
        image = base64.b64encode([save_figure(figure, path, False, DPI) for path in paths][-1]).decode()
    note = section.note.format(baseline=baseline, scale=other_scale(study.manifest["config"]["train"]))
    return section._asdict() | {"note": note, "table": table, "image": image}
