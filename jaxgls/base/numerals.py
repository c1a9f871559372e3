"""Numbers as spreadsheets of any language write them, where a point or a comma may mark decimals or thousands."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgls.base.errors import InputError, warn

MARKS, SPACERS = ".,", " '\u2019"
EMPTY = frozenset(("", "-", "na", "n/a", "#n/a", "nan"))
STATE = "; name the mark with --decimal or --thousands (decimal= or thousands= in Python)"
LONG_LINE = 1000  # characters, from which NumPy's parser is the faster

_NUMBER = re.compile(
    rf"[-+]?((\d+|\d{{1,3}}([{SPACERS}.,]\d{{3}})+)([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|\+?inf(inity)?", re.IGNORECASE
)
# Where a mark cannot be for thousands. Each pattern begins with it, which makes the search fast.
_DECIMAL = {
    mark: re.compile(
        rf"[{mark}](?:(?!\d{{3}}(?![\deE]))|(?<=[^\d].)|(?<=\d{{4}}.)|(?<=[^\d]0.)|(?<=[^\d{mark}]0\d.)"
        rf"|(?<=[^\d{mark}]0\d\d.)|(?<=\d[{SPACERS}{MARKS.replace(mark, '')}]\d{{3}}.))"
    )
    for mark in MARKS
}
_THOUSANDS = {mark: re.compile(rf"[{mark}]\d{{3}}[.,]") for mark in MARKS}  # and where it can be for nothing else


class Marks(NamedTuple):
    """As the user states them."""

    decimal: str | None = None
    thousands: str | None = None

    @property
    def for_decimals(self) -> str | None:
        return self.decimal or {".": ",", ",": "."}.get(self.thousands or "")


class Block(NamedTuple):
    """Cells that share their marks, such as a column or a matrix."""

    lines: Sequence[str]  # the cells of each are parted by tabs
    width: int
    place: Callable[[int, int], str]

    def values(self, decimal: str | None) -> Float[np.ndarray, "lines width"]:
        """NaN for an empty cell. The other mark is for thousands."""
        values, thousands = np.empty((len(self.lines), self.width)), "." if decimal == "," else ","
        for row, written in enumerate(self.lines):
            line = written.replace(thousands, "").replace(",", ".")
            with suppress(ValueError):
                if len(line) > LONG_LINE:
                    values[row] = np.loadtxt([line], delimiter="\t", comments=None)
                    continue
            found = [_value(cell) if cell else np.nan for cell in line.split("\t")]
            if None in found:
                raise InputError(f"{self._cell(row, found.index(None), ':')} is not a number")
            values[row] = found
        return values

    def decimal_mark(self, stated: Marks, likely: Callable[[], str | None], are_small: bool) -> str | None:
        """What the cells prove, or else what the user says. The `likely` one serves only where little is in doubt."""
        shown = {mark: at for mark in MARKS if (at := self._first(re.compile(f"[{mark}]"), mark))}
        proven = {mark: at for mark in shown if (at := shown[mark] if are_small else self._first(_DECIMAL[mark], mark))}
        if len(shown) == 1 and not proven:
            ((mark, example),) = shown.items()
            if self._first(_THOUSANDS[mark], mark):
                return MARKS.replace(mark, "")
            if stated.for_decimals:
                return stated.for_decimals
            if mark != likely():
                raise InputError(f"{example}, which may be thousands or decimals{STATE}")
            warn(f"{example}, which is taken for decimals and not for thousands{STATE}")
        elif len(shown) == 1 and not are_small and stated.for_decimals not in (None, *shown):
            # The stated marks may be meant for another column, or for the other file.
            ((mark, proof),) = proven.items()
            if doubtful := self._first(re.compile(rf"(?<=\t)[1-9]\d{{0,2}}[{mark}]\d{{3}}(?=\t|$)"), mark):
                warn(f"{doubtful}, which is read as a decimal against the marks that you gave, since {proof}")
        elif len(shown) == 2:
            decimal = next(iter(proven), stated.for_decimals) if len(proven) < 2 else None
            other = MARKS.replace(decimal or "", "")
            if not decimal or (decimal != stated.for_decimals and not self._first(_THOUSANDS[other], other)):
                one, another = (proven if len(proven) == 2 else shown).values()
                raise InputError(f"{one}, and {another}; use one decimal mark{STATE}")
            return decimal
        return next(iter(shown), None)

    def has_whole_numbers(self) -> bool:
        return self._first(re.compile(r"(?<=\t)[1-9]\d*(?=\t|$)"), "") is not None

    def _first(self, pattern: re.Pattern[str], mark: str) -> str | None:
        for row, line in enumerate(self.lines):
            if mark in line and (match := pattern.search("\t" + line)):
                column = line.count("\t", 0, match.start() - 1)
                if not is_number(line.split("\t")[column]):
                    raise InputError(f"{self._cell(row, column, ':')} is not a number")
                return self._cell(row, column, " has")
        return None

    def _cell(self, row: int, column: int, verb: str) -> str:
        cell = self.lines[row].split("\t")[column].strip()
        return f"{self.place(row, column)}{verb} '{cell:.40}'"


def _value(cell: str) -> float | None:
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        if cell.strip().casefold() in EMPTY:
            return np.nan
        return float(re.sub(f"[{SPACERS}]", "", cell)) if is_number(cell) and cell.count(".") < 2 else None


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def is_text(cell: str) -> bool:
    return cell.strip().casefold() not in EMPTY and not is_number(cell)


def decimal_marks_in(cell: str) -> set[str]:
    """Those that it leaves no doubt about."""
    return {mark for mark in MARKS if mark in cell and is_number(cell) and _DECIMAL[mark].search("\t" + cell.strip())}
