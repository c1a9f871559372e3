"""The cells of a CSV file, as spreadsheets of any language save them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxgls.base.errors import InputError
from jaxgls.base.numerals import Block, Marks, decimal_marks_in, is_number, is_text

HEAD = 30  # rows that tell the delimiter, and among which the header is
WIDE = 100  # columns, from which a matrix's rows stay uncut
MAX_CELLS = 100_000_000  # that are cut apart

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")

IsTitle = Callable[[list[str]], bool]


@dataclass(frozen=True)
class Sheet:
    rows: list[list[str]]  # all of one length, without the empty ones and the empty columns
    row_numbers: list[int]  # as a spreadsheet shows them
    column_numbers: list[int]
    delimiter: str
    marks: Marks
    has_short_header: bool  # as R writes it, without a cell above the rows' names

    def place(self, row: int, column: int) -> str:
        return f"row {self.row_numbers[row]}, column {self.column_numbers[column]}"

    def column(self, column: int, are_small: bool = False) -> Float[np.ndarray, " rows"]:
        """The numbers below the header, NaN for an empty cell. If they `are_small`, no mark is for thousands."""
        line = _joined(row[column] for row in self.rows[1:])
        block = Block([line][: len(self.rows) - 1], len(self.rows) - 1, lambda _, row: self.place(1 + row, column))
        return self._values(block, are_small).ravel()

    def numbers(self, top: int, left: int) -> Float[np.ndarray, "rows columns"]:
        """From this row and this column on."""
        lines = [self._line(row, left) for row in range(top, len(self.rows))]
        width = len(self.column_numbers) - left
        return self._values(Block(lines, width, lambda row, column: self.place(top + row, left + column)), False)

    def with_corner(self) -> "Sheet":
        """With the header one cell to the right, if it lacks the last."""
        header = self.rows[0]
        is_short = header[0].strip() and not header[-1].strip() and len(self.rows) > 2
        return replace(self, rows=[["", *header[:-1]], *self.rows[1:]]) if is_short else self

    def with_columns(self, columns: Sequence[int]) -> "Sheet":
        rows = [[row[column] for column in columns] for row in self.rows]
        return replace(self, rows=rows, column_numbers=[self.column_numbers[column] for column in columns])

    def _line(self, row: int, left: int) -> str:
        return _joined(self.rows[row][left:])

    def _values(self, block: Block, are_small: bool) -> Float[np.ndarray, "lines width"]:
        def likely() -> str | None:
            """No program writes 800 beside a decimal 1.250, but between commas few write thousands either."""
            telling = {mark for row in self.rows for cell in row for mark in decimal_marks_in(cell)}
            if self.delimiter == "," and telling <= {"."}:
                return "."
            return telling.pop() if len(telling) == 1 and not block.has_whole_numbers() else None

        return block.values(block.decimal_mark(self.marks, likely, are_small))


@dataclass(frozen=True)
class _WideSheet(Sheet):
    """Below the header, `rows` has only the first cells. As strings, the others would take ten times their text."""

    rests: list[str]

    def _line(self, row: int, left: int) -> str:
        if not row:
            return super()._line(row, left)
        return self.rests[row - 1] if left else f"{_joined(self.rows[row])}\t{self.rests[row - 1]}"


def _joined(cells: Iterable[str]) -> str:
    return "\t".join(" ".join(cell.split()) for cell in cells)


def sheet_of(text: str, marks: Marks | None = None, is_title: IsTitle | None = None, is_matrix: bool = False) -> Sheet:
    """`is_title` tells the rows above the header. Of a matrix, only the numbers and the outer cells can be read."""
    stated = re.match(r'"?sep=(.)"?[,;\t]*\n', text)
    text, first = (text[stated.end() :], 2) if stated else (text, 1)
    delimiter = stated[1] if stated else _delimiter(text)
    wide = _wide(text, delimiter, first, marks or Marks(), is_title) if is_matrix else None
    return wide or sheet_from(enumerate(_cut(io.StringIO(text), delimiter), first), delimiter, marks, is_title)


def sheet_from(
    lines: Iterable[tuple[int, list[str]]], delimiter: str, marks: Marks | None, is_title: IsTitle | None
) -> Sheet:
    numbered = {number: row for number, row in lines if any(map(str.strip, row))}
    if not numbered:
        raise InputError("the file is empty")
    for number in list(numbered)[: _titles(numbered.values(), is_title)]:
        del numbered[number]
    header, *rows = numbered.values()
    filled = sorted({column for row in numbered.values() for column, cell in enumerate(row) if cell.strip()})
    if len(filled) * len(numbered) > MAX_CELLS:
        raise InputError(f"{len(numbered):,} rows of {len(filled):,} columns are past the limit of {MAX_CELLS:,} cells")
    cells = [[row[column] if column < len(row) else "" for column in filled] for row in numbered.values()]
    is_short = all(len(row) == len(header) + 1 and row[-1].strip() for row in rows)
    return Sheet(cells, list(numbered), [column + 1 for column in filled], delimiter, marks or Marks(), is_short)


def _delimiter(text: str) -> str:
    """That of the most lines. Between tabs or semicolons commas may be decimal marks, so those win a tie."""
    lines = zip(range(HEAD), re.finditer(r'(?:[^"\n]+|"[^"]*"|")+', text), strict=False)
    head = [bare for _, line in lines if (bare := re.sub(r'"[^"]*"', "0", line[0]).strip(" "))]
    counts = {mark: sum(mark in line for line in head) for mark in "\t;,"}
    best = max(counts, key=counts.__getitem__)
    is_spaced = 2 * counts[best] < sum(" " in line and any(map(is_number, line.split())) for line in head)
    return " " if is_spaced else best if counts[best] else ","


def _cut(lines: Iterable[str], delimiter: str) -> Iterable[list[str]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(f"near line {reader.line_num}: {error}; is a quote left open?") from None


def _titles(rows: Iterable[list[str]], is_title: IsTitle | None) -> int:
    """A row that is as full as the header may be data, and is never passed over."""
    fullest = 0
    for count, row in zip(range(HEAD), rows, strict=False):
        filled = sum(bool(cell.strip()) for cell in row)
        if not (is_title and is_title(row)):
            return count if fullest < max(filled, 2) else 0
        fullest = max(fullest, filled)
    return 0


def _wide(text: str, delimiter: str, first: int, marks: Marks, is_title: IsTitle | None) -> Sheet | None:
    """None unless it is wide, each row is a line, and no column is empty or holds notes."""
    if not WIDE <= text.count("\n") <= text.count(delimiter) // WIDE:
        return None
    lines = {number: line for number, line in enumerate(text.split("\n"), first) if line.strip(f' "{delimiter}')}
    if any('"' in line and line.count('"') % 2 for line in lines.values()):
        return None
    numbers = list(lines)[_titles(_cut(lines.values(), delimiter), is_title) :]
    samples = [numbers[0], numbers[1], numbers[len(numbers) // 2], numbers[-1]]
    (header, *others), firsts, rests = _cut(map(lines.__getitem__, samples), delimiter), [], []
    filled = {column for row in (header, *others) for column, cell in enumerate(row) if cell.strip()}
    if len(filled | {0}) <= max(filled) or any(is_text(cell) for row in others[:2] for cell in row[1:]):
        return None
    for line in map(lines.pop, numbers[1:]):
        cell, _, rest = line.partition(delimiter)
        if quoted_cell := re.match(rf' *"((?:[^"]|"")*)"{re.escape(delimiter)}', line):
            cell, rest = quoted_cell[1].replace('""', '"'), line[quoted_cell.end() :]
        if '"' in rest or not cell or ("\t" in rest and delimiter != "\t") or (delimiter == " " and "  " in rest):
            ((cell, *cells),) = _cut([line], delimiter)
            rest = _joined(cells)
        else:
            rest = rest.replace(delimiter, "\t")
        firsts.append([cell])
        rests.append(rest)
    if not any(cell.strip() for (cell,) in firsts):
        return None
    rests = [rest.rstrip("\t ") for rest in rests]
    counts = [rest.count("\t") + 2 for rest in rests]
    width = max(max(filled) + 1, *counts)
    rests = [rest + "\t" * (width - count) for rest, count in zip(rests, counts, strict=True)]
    rows = [(header + [""] * width)[:width], *firsts]
    return _WideSheet(rows, numbers, list(range(1, width + 1)), delimiter, marks, False, rests)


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
