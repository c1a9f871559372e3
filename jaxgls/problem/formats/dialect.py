"""What the user says about how a table is written, in place of our guesses."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxgls.base.cells import IsTitle, Sheet, column_names, sheet_of
from jaxgls.base.checks import checked_choice, checked_type
from jaxgls.base.errors import InputError, unknown, warn
from jaxgls.base.files import File, naming, text_of
from jaxgls.base.numerals import MARKS, SPACERS, Marks, is_number
from jaxgls.base.workbooks import is_workbook, sheet_in_workbook

IGNORE = "ignore"
STOP_ROLES = ("label", "x", "y", "latitude", "longitude", "demand", "service_time", "capacity", "is_depot", "type")
PAIR_ROLES = ("from", "to", "distance", "duration")
UNITS = {
    "m": "m|met(er|re)s?", "km": "km|kilomet(er|re)s?", "miles": "mi|miles?",
    "s": "s|secs?|seconds?", "min": "mins?|minutes?", "h": "h|hrs?|hours?",
    "kg": "kgs?", "t": "t|tons?|tonnes?", "lb": "lbs?", "l": "l|lit(er|re)s?", "m3": "m3|m³|cbm",
    "pieces": "pcs|pieces|units?", "degrees": "deg|degrees|dd",
}  # fmt: skip
ANY_UNIT = f"(_(in_)?({'|'.join(UNITS.values())}))?"


class Dialect(NamedTuple):
    roles: dict[str, str] = {}  # noqa: RUF012 (by a column's heading or number; never changed)
    encoding: str | None = None
    marks: Marks = Marks()

    @classmethod
    def checked(cls, columns: Any, encoding: Any, decimal: Any, thousands: Any) -> "Dialect":
        given = {} if columns is None else checked_type("columns", columns, Mapping, "a dict from headings to roles")
        short, roles = {"lat": "latitude", "lon": "longitude"}, {}
        for heading, role in given.items():
            role = short.get(checked_type("a column's role", role, str, "a string"), role)
            roles[str(heading).strip()] = checked_choice("role", role, (*STOP_ROLES, *PAIR_ROLES, IGNORE))
        try:
            b"x".decode("ascii" if encoding is None else checked_type("encoding", encoding, str, "a name"), "ignore")
        except InputError:
            raise
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding '{encoding:.40}': give one of Python's, such as cp1250") from None
        for name, mark, known in (("decimal", decimal, MARKS), ("thousands", thousands, MARKS + SPACERS)):
            if mark is not None and checked_type(name, mark, str, "a character") not in list(known):
                raise InputError(f"{name} must be {' or '.join(map(repr, known[:4]))}, not '{mark:.20}'")
        if decimal is not None and decimal == thousands:
            raise InputError("decimals and thousands cannot have the same mark")
        return cls(roles, encoding, Marks(decimal, thousands))

    def sheet(self, content: str | bytes, file: File, is_title: IsTitle | None = None) -> Sheet:
        text = None if is_workbook(content) else text_of(content, file, self.encoding)
        with naming(file):
            if text is None:
                return sheet_in_workbook(content, self.marks, is_title)
            return sheet_of(text, self.marks, is_title)

    def stated(self, sheet: Sheet, own_roles: Sequence[str], is_alone: bool) -> dict[int, str]:
        """For columns of this sheet. One that is to be ignored may be in another file, unless this `is_alone`.

        If that one is given by its number, it is of the stops.
        """
        found: dict[int, str] = {}
        for heading, role in (pair for pair in self.roles.items() if pair[1] in (*own_roles, IGNORE)):
            columns = _headed(sheet.rows[0], heading)
            if role == IGNORE and heading.isdecimal() and own_roles != STOP_ROLES:
                continue
            columns = columns or [
                column for column, number in enumerate(sheet.column_numbers) if str(number) == heading
            ]
            if role != IGNORE and any(is_number(sheet.rows[0][c]) and sheet.rows[0][c] != heading for c in columns):
                raise InputError(f"its first row must name the columns: {', '.join(sheet.rows[0]):.100}")
            if not columns and (role != IGNORE or is_alone):
                raise unknown("column", heading, [cell.strip()[:40] for cell in sheet.rows[0][:50]])
            if len(columns) > 1 and role != IGNORE:
                raise InputError(f"{len(columns)} columns are called '{heading:.40}'; name the one by its number")
            found |= dict.fromkeys(columns, role)
        return found

    def roles_in(self, cells: list[str], patterns: Mapping[str, str]) -> set[str]:
        """That these cells would give columns, if they were the header."""
        names = column_names(cells)
        texts = [] if any(map(is_number, cells)) else [str(1 + c) for c, cell in enumerate(cells) if cell.strip()]
        named = {
            role
            for heading, role in self.roles.items()
            if (heading in texts if heading.isdecimal() else _headed(cells, heading))
        }
        return named | {role for role, pattern in patterns.items() if any(re.fullmatch(pattern, n) for n in names)}


def _headed(header: list[str], heading: str) -> list[int]:
    exact = [column for column, cell in enumerate(header) if cell.strip() == heading]
    return exact or [column for column, cell in enumerate(header) if cell.strip().casefold() == heading.casefold()]


def heading_of(sheet: Sheet, column: int) -> str:
    """By which the user can name it."""
    return " ".join(sheet.rows[0][column].split())[:40] or str(sheet.column_numbers[column])


def unit_of(heading: str) -> str | None:
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())
    return next((unit for unit, pattern in UNITS.items() if words and re.fullmatch(pattern, words[-1])), None)


def advice(what: str, heading: str, role: str) -> str:
    return f"; {what} with --column '{heading}={role}' (columns= in Python)"


def question(sheet: Sheet, columns: list[int], role: str) -> InputError:
    both = (f"{sheet.column_numbers[column]} ('{sheet.rows[0][column]:.40}')" for column in columns[:2])
    return InputError(
        f"the columns {' and '.join(both)} could each be the {role}"
        + advice("choose one, as", heading_of(sheet, columns[0]), role)
    )


def warn_of_unused(sheet: Sheet, used: Iterable[int], source: str) -> None:
    spare = sorted(set(range(len(sheet.column_numbers))).difference(used))
    if headings := [heading_of(sheet, c) for c in spare if any(row[c].strip() for row in sheet.rows[1:])]:
        listed = ", ".join(f"'{heading}'" for heading in headings[:20]) + " and more" * (len(headings) > 20)
        warn(
            f"{source}: the column{'s' * (len(headings) > 1)} {listed} {'are' if len(headings) > 1 else 'is'} not "
            f"used{advice('give a column its role, or set it aside, as', headings[0], IGNORE)}"
        )
