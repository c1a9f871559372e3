"""Tables as CSV and LaTeX, in which text stays text."""

import csv
import io
import re
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxgls.base.cells import quoted, sheet_of, unquoted
from jaxgls.base.errors import InputError
from jaxgls.base.files import MAX_LARGE_BYTES, PathLike, read_text, write_atomic

TEXT_COLUMNS = ("rule", "method", "set")
# Later versions read floats exactly by themselves, and deprecate the option.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
_DECIMAL = re.compile(r"-?\d+[.,]\d+([eE][-+]?\d+)?")
_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}",
    "±": r"$\pm$", "\u2212": "$-$", "↓": r"$\downarrow$", "↑": r"$\uparrow$", "≈": r"$\approx$",
    **{character: "\\" + character for character in "&%$#_{}"},
}  # fmt: skip
_BREAK = r"\\{}"
_COLUMN, _NARROWEST = 64, 5  # characters across a column of a two-column paper, and that a heading may always take


def write_csv(path: PathLike, table: pd.DataFrame) -> None:
    write_atomic(path, csv_text(table))


def csv_text(table: pd.DataFrame) -> str:
    return table.map(quoted).to_csv(index=False, lineterminator="\n")


def read_csv(path: Path) -> pd.DataFrame:
    """Also as a spreadsheet saves it: with semicolons or tabs, decimal commas, and empty rows and columns."""
    text = read_text(path, MAX_LARGE_BYTES)
    try:
        sheet, plain = sheet_of(text), io.StringIO()
        csv.writer(plain).writerows(_with_points(sheet.rows, sheet.delimiter))
        plain.seek(0)
        table = pd.read_csv(plain, dtype=dict.fromkeys(TEXT_COLUMNS, str), keep_default_na=False, **_EXACT)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return table.map(lambda cell: unquoted(cell) if isinstance(cell, str) else cell)


def _with_points(rows: list[list[str]], delimiter: str) -> list[list[str]]:
    """Between commas, "1,234" may as well be a thousand, so it is left to be refused."""
    numbers = {cell for row in rows for cell in row if _DECIMAL.fullmatch(cell)}
    with_commas = {cell for cell in numbers if "," in cell}
    if not with_commas or (delimiter == "," and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", c) for c in with_commas)):
        return rows
    if numbers - with_commas:
        raise ValueError(f"it has both '{min(with_commas)}' and '{min(numbers - with_commas)}'; use one decimal mark")
    return [[cell.replace(",", ".") if cell in with_commas else cell for cell in row] for row in rows]


def latex_table(table: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package. With graphicx, one that is wider than its line is scaled to fit."""

    def text(cell: Any) -> str:
        return "".join(_LATEX.get(c, c) for c in " ".join(str(cell).split()))

    def row(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    widths = [max([_NARROWEST, *(len(str(cell)) for cell in cells)]) for _, cells in table.items()]
    kinds = ["l", *(r"p{0.55\linewidth}" if name == "Rule" else "r" for name in table.columns[1:])]
    lines = (
        map(text, textwrap.wrap(str(name), width + 2, break_long_words=False))
        for name, width in zip(table, widths, strict=True)
    )
    headings = (
        rf"\shortstack[{kind[0].replace('p', 'l')}]{{{_BREAK.join(parts)}}}"
        for kind, parts in zip(kinds, lines, strict=True)
    )
    is_narrow = sum(widths) + len(widths) <= _COLUMN
    return "\n".join(
        [
            f"% For {'one column: table' if is_narrow else 'both columns: table*'}. It needs the package booktabs.",
            r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}%",
            rf"\sbox0{{\begin{{tabular}}{{@{{}}{''.join(kinds)}@{{}}}}",
            r"\toprule",
            row(headings),
            r"\midrule",
            *(row(map(text, cells)) for cells in table.itertuples(index=False)),
            r"\bottomrule",
            r"\end{tabular}}%",
            r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi",
            r"\usebox0\endgroup",
            "",
        ]
    )
