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
            if not (cell := self.rows[row][column].strip()):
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
        if (foreign := "." if self.delimiter == ";" else ",") in examples and not is_decimal[foreign]:
            raise InputError(
                f"{examples[foreign]}, which may be thousands or decimals; write it without the '{foreign}'"
            )
        return values


def sheet_of(text: str) -> Sheet:
    text = re.sub(r"\Asep=.\n", "", text)
    first = re.sub(r'"[^"]*"', "", text.lstrip("\n ")).partition("\n")[0]
    # Between semicolons or tabs, commas may be decimal marks.
    delimiter = next((mark for mark in ("\t", ";", ",") if mark in first), " " if " " in first.strip() else ",")
    try:
        lines = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        numbered = {number: row for number, row in enumerate(lines, 1) if any(map(str.strip, row))}
    except csv.Error as error:
        raise InputError(str(error)) from None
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


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(quoted, row) for row in rows)
    return text.getvalue()
