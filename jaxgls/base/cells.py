"""The cells of a CSV file, as spreadsheets of any language save them."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgls.base.errors import InputError

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")
_NUMBER = re.compile(r"[-+]?((\d+|\d{1,3}( \d{3})+)([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|\+?inf(inity)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_EMPTY = ("", "-", "na", "n/a", "#n/a", "nan")


class Sheet(NamedTuple):
    rows: list[list[str]]  # all of one length, without the empty ones and the empty columns
    row_numbers: list[int]  # as a spreadsheet shows them
    column_numbers: list[int]
    delimiter: str

    def place(self, row: int, column: int) -> str:
        return f"row {self.row_numbers[row]}, column {self.column_numbers[column]}"

    def numbers(
        self, rows: Sequence[int], columns: Sequence[int], are_small: bool = False
    ) -> Float[np.ndarray, "rows columns"]:
        """NaN for an empty cell. They share one decimal mark; unless they `are_small`, it could also mark thousands."""
        marked: dict[str, list[tuple[int, int]]] = {".": [], ",": []}
        is_decimal, values = dict.fromkeys(marked, are_small), np.full((len(rows), len(columns)), np.nan)
        for (i, row), (j, column) in itertools.product(enumerate(rows), enumerate(columns)):
            if (cell := self.rows[row][column].strip()).casefold() in _EMPTY:
                continue
            if not _NUMBER.fullmatch(cell):
                raise InputError(f"{self.place(row, column)}: '{cell:.40}' is not a number")
            for mark in (mark for mark in marked if mark in cell):
                marked[mark] = marked[mark] or [(row, column)]
                is_decimal[mark] = is_decimal[mark] or not _THOUSANDS.fullmatch(cell)
            values[i, j] = float(cell.replace(",", ".").replace(" ", ""))
        examples = {
            mark: f"{self.place(*at)} has '{self.rows[at[0]][at[1]]}'" for mark in marked for at in marked[mark]
        }
        if len(examples) > 1:
            raise InputError(f"{examples['.']}, and {examples[',']}; use one decimal mark, and none for thousands")
        for mark in (mark for mark in examples if not is_decimal[mark] and mark != self._decimal_mark()):
            raise InputError(f"{examples[mark]}, which may be thousands or decimals; write it without the '{mark}'")
        return values

    def with_corner(self) -> "Sheet":
        """R leaves out the cell above its row names, so that its header is one short."""
        header, *rows = self.rows
        is_short = (
            header[0].strip() and not header[-1].strip() and len(rows) > 1 and all(row[-1].strip() for row in rows[:-1])
        )
        return self._replace(rows=[["", *header[:-1]], *rows]) if is_short else self

    def _decimal_mark(self) -> str | None:
        """By the numbers that leave no doubt, or else by the delimiter."""
        telling = (
            cell for row in self.rows for cell in row if is_number(cell) and not _THOUSANDS.fullmatch(cell.strip())
        )
        marks = {mark for cell in telling for mark in ".," if mark in cell} or {"," if self.delimiter == ";" else "."}
        return marks.pop() if len(marks) == 1 else None


def sheet_of(text: str) -> Sheet:
    text = re.sub(r"\Asep=.\n", "", text)
    first = re.sub(r'"[^"]*"', "", text.lstrip("\n ")).partition("\n")[0]
    # Between semicolons or tabs, commas may be decimal marks.
    delimiter = next((mark for mark in ("\t", ";", ",") if mark in first), " " if " " in first.strip() else ",")
    try:
        lines = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
        numbered = {number: row for number, row in enumerate(lines, 1) if any(map(str.strip, row))}
    except csv.Error as error:
        raise InputError(f"near line {lines.line_num}: {error}; is a quote left open?") from None
    if not numbered:
        raise InputError("the file is empty")
    columns = list(enumerate(itertools.zip_longest(*numbered.values(), fillvalue=""), 1))
    numbers, filled = zip(*((number, cells) for number, cells in columns if any(map(str.strip, cells))), strict=True)
    return Sheet([list(row) for row in zip(*filled, strict=True)], list(numbered), list(numbers), delimiter)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def quoted(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe stops that."""
    is_text = isinstance(cell, str) and not re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?%?", cell)
    return f"'{cell}" if is_text and cell.startswith(_FORMULA_START) else cell


def unquoted(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(_FORMULA_START) else cell


def column_names(header: Iterable[str]) -> list[str]:
    """In lower case with underscores, and without units in brackets."""
    parted = (re.sub(r"(?<=[a-z])(?=[A-Z])", "_", re.sub(r"[(\[].*", "", cell)) for cell in header)
    return [re.sub(r"[\W_]+", "_", name.casefold()).strip("_") for name in parted]


def csv_text(rows: Iterable[Iterable[Any]], delimiter: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(map(quoted, row) for row in rows)
    return text.getvalue()
