"""A matrix in a table: square, with or without labels, or as a list of pairs."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgls.base.cells import HEAD, Sheet, column_names
from jaxgls.base.checks import checked_choice
from jaxgls.base.errors import InputError, warn
from jaxgls.base.numerals import EMPTY, is_number
from jaxgls.problem.formats.dialect import (
    IGNORE,
    PAIR_ROLES,
    Dialect,
    advice,
    heading_of,
    question,
    unit_of,
    warn_of_unused,
)
from jaxgls.problem.formats.stops_table import Labellings
from jaxgls.problem.labels import comparable
from jaxgls.problem.matrix import Matrix

TWO_MEASURES = "it has both distances and durations; choose one with --measure (measure= in Python)"
ENDS = {
    "from": r"(from|origin|source|input)(_?(id|name|node|stop|location|label))?",
    "to": r"(to|destination|target)(_?(id|name|node|stop|location|label))?",
}
# Any word of a column's name may tell it.
MEASURES = {
    "distance": r"(\w+_)?(distances?|dist|length|km|miles|met(er|re)s|cost)(_\w+)?",
    "duration": r"(\w+_)?(durations?|(travel)?time|seconds|minutes)(_\w+)?",
}

Cells = list[tuple[int, int]]


class Found(NamedTuple):
    matrix: Matrix
    source: str  # in words
    unit: str | None = None
    labelling: int | None = None  # the stops' column that its labels matched
    places: Float[np.ndarray, "stops 2"] | None = None  # on the globe, if the file has them


class _Match(NamedTuple):
    places: list[int]  # of each stop among the matrix's labels
    labelling: int | None


def is_title(dialect: Dialect, labellings: Labellings, cells: list[str]) -> bool:
    """Some text, too little for a header, and no stop's label."""
    filled = [cell.strip() for cell in cells if cell.strip().casefold() not in EMPTY]
    return (
        len(filled) < len(next(iter(labellings.values())))
        and not all(map(is_number, filled))
        and not dialect.roles_in(filled, ENDS) >= ENDS.keys()
        and all(set(own).isdisjoint(labels) for own, labels in (comparable(filled, one) for one in labellings.values()))
    )


def matrix_in(sheet: Sheet, dialect: Dialect, labellings: Labellings, measure: str | None, name: str) -> Found:
    """In the order of the stops. Where it has labels, it may hold other stops too."""
    if len(sheet.rows) < 2:
        raise InputError("it has only one row, and a matrix has one for each stop")
    is_stated = not set(dialect.roles.values()).isdisjoint(PAIR_ROLES)
    is_cut = len(sheet.rows[0]) == len(sheet.rows[1])
    if is_cut and (is_stated or dialect.roles_in(sheet.rows[0], ENDS) >= ENDS.keys()):
        return _from_pairs(sheet, dialect, labellings, measure, name)
    if measure is not None:
        raise InputError("a measure is chosen from an OSRM reply or a list of pairs, and this is neither")
    stops, height = len(next(iter(labellings.values()))), len(sheet.rows)
    sheet = sheet.with_corner() if height == len(sheet.column_numbers) > stops else sheet
    sheet = _without_notes(sheet, dialect, labellings, name) if is_cut else sheet
    width = len(sheet.column_numbers)
    top, side = [(0, column) for column in range(width)], [(row, 0) for row in range(height)]
    if height == width > stops and is_number(sheet.rows[0][0]) and not _are_text(sheet, top + side):
        raise InputError(f"it has {height} rows and columns without labels, and there are {stops} stops with the depot")
    has_header, has_side = _are_text(sheet, top[1:]), _are_text(sheet, side[1:])
    if height - width == 1 or width - height == 1:  # square, but for the labels of one side
        has_header = has_header or height > width or (height > stops and _has_all(sheet, top[1:], labellings))
        has_side = has_side or width > height or (width > stops and _has_all(sheet, side[1:], labellings))
    else:
        has_header, has_side = has_header or height > stops, has_side or width > stops
    for _, column in (cell for cell in top[1:] if has_header and not sheet.rows[0][cell[1]].strip()):
        raise InputError(
            f"column {sheet.column_numbers[column]} has no label above it, as if a row had a cell too many"
        )
    above = _matched(sheet, top[has_side:], labellings, "column") if has_header else None
    beside = _matched(sheet, side[has_header:], labellings, "row") if has_side else None
    values = sheet.numbers(has_header, has_side)
    if values.shape[0] == values.shape[1]:  # the labels of one side stand for both
        beside, above = beside or above, above or beside
    rows, columns = (beside.places, above.places) if beside and above else map(list, map(range, values.shape))
    if values.shape[0] == values.shape[1] and rows == columns:
        _mirror_half(values)
    is_in_order = [rows, columns] == [list(range(size)) for size in values.shape]
    matrix = values if is_in_order else values[np.ix_(rows, columns)]
    np.fill_diagonal(matrix, 0)
    for row, column in () if matrix.min(initial=0) >= 0 else np.argwhere(~(matrix >= 0)):
        found = "is empty" if np.isnan(matrix[row, column]) else "is negative"
        place = sheet.place(has_header + rows[row], has_side + columns[column])
        raise InputError(f"{place} {found}; write inf where there is no road")
    source = f"the matrix, by {'label' if beside and above else 'position'}"
    return Found(matrix, source, labelling=beside.labelling if beside else None)


def _without_notes(sheet: Sheet, dialect: Dialect, labellings: Labellings, name: str) -> Sheet:
    """Unless the first column holds the labels, the first one of text does."""
    rows, columns = range(1, len(sheet.rows)), range(len(sheet.column_numbers))
    texts = [column for column in columns if _are_text(sheet, [(row, column) for row in rows[:HEAD]])]
    if len(texts) == len(columns):
        return sheet  # a cell will be named
    is_first = 0 not in texts and _has_all(sheet, [(row, 0) for row in rows], labellings)
    kept = texts[: not is_first] + [column for column in columns if column not in texts]
    warn_of_unused(sheet, [*kept, *dialect.stated(sheet, (), is_alone=False)], name)
    return sheet.with_columns(kept)


def _mirror_half(values: Matrix) -> None:
    for empty in (values, values.T):
        if all(np.isnan(row[stop + 1 :]).all() for stop, row in enumerate(empty)):
            for stop, row in enumerate(empty):
                row[stop + 1 :] = empty[stop + 1 :, stop]


def _has_all(sheet: Sheet, cells: Cells, labellings: Labellings) -> bool:
    given = [sheet.rows[row][column] for row, column in cells]
    return any({*found} >= {*wanted} for found, wanted in (comparable(given, one) for one in labellings.values()))


def _are_text(sheet: Sheet, cells: Cells) -> bool:
    texts = [text for row, column in cells if (text := sheet.rows[row][column].strip()).casefold() not in EMPTY]
    return 2 * sum(not is_number(text) for text in texts) > len(texts)


def _matched(sheet: Sheet, cells: Cells, labellings: Labellings, what: str) -> _Match | None:
    """None if these labels only count, and are none of stops."""
    given = [sheet.rows[row][column] for row, column in cells]
    if all(re.fullmatch(r"[VX]\d+", text) for text in given) and not any(
        given[0] in labels for labels in labellings.values()
    ):
        given = [text[1:] for text in given]  # as R writes numbers above columns
    compared = {labelling: comparable(given, labels) for labelling, labels in labellings.items()}
    labelling = max(compared, key=lambda one: len({*compared[one][0]} & {*compared[one][1]}))
    (found, wanted), own = compared[labelling], labellings[labelling]
    place_of: dict[str, int] = {}
    for place, label in enumerate(found):
        if place_of.setdefault(label, place) != place and label in wanted:
            raise InputError(f"{sheet.place(*cells[place])}: '{given[place]:.40}' is there for the second time")
    counting = [[str(first + place) for place in range(len(wanted))] for first in (0, 1)]
    if not (absent := [label for label, plain in zip(own, wanted, strict=True) if plain not in place_of]):
        if found in counting and found != wanted:
            warn(f"the numbers of the matrix's {what}s are taken for the stops' labels, and not for their places")
        return _Match([place_of[label] for label in wanted], labelling)
    if found == counting[0] or (found == counting[1] and (wanted == counting[0] or not {*found} & {*wanted})):
        return None
    spare = (
        f"; {sheet.place(*cell)} has '{text:.40}'"
        for cell, text, label in zip(cells, given, found, strict=True)
        if label not in wanted
    )
    raise InputError(f"no {what} is labelled '{absent[0]:.40}'{next(spare, '')}")


def _pair_columns(sheet: Sheet, dialect: Dialect, measure: str | None) -> tuple[list[int], set[int]]:
    """Those of the origins, the destinations and the values; and all that the user has decided about."""
    stated, names = dialect.stated(sheet, PAIR_ROLES, is_alone=False), column_names(sheet.rows[0])
    free = [column for column in range(len(names)) if column not in stated]
    found = {
        role: [c for c in stated if stated[c] == role] or [c for c in free if re.fullmatch(pattern, names[c])]
        for role, pattern in (ENDS | MEASURES).items()
    }
    for end in (end for end in ENDS if not found[end]):
        raise InputError(f"a list of pairs needs a column '{end}'{advice('name it', 'HEADING', end)}")
    ends = [found["from"][0], found["to"][0]]  # any other says the same in other labels
    wanted = [checked_choice("measure", measure, ("distances", "durations"))[:-1]] if measure else list(MEASURES)
    wanted = [role for role in wanted if role in stated.values()] or wanted
    others = [column for column in free if column not in found["from"] + found["to"] and (names[column] or column)]
    values = sorted({column for role in wanted for column in found[role]}) or ([] if measure else others)
    if len(values) > 1 and all(found[role] for role in MEASURES) and len(wanted) > 1:
        raise InputError(TWO_MEASURES)
    if len(values) > 1:
        raise question(sheet, values, next((role for role in wanted if found[role]), "distance"))
    if not values:
        raise InputError(f"it has no column of {measure or 'values'}{advice('name it', 'HEADING', wanted[0])}")
    declined = {column for role in MEASURES if role not in wanted for column in found[role]}
    return [*ends, *values], declined | {column for column in stated if stated[column] == IGNORE}


def _from_pairs(sheet: Sheet, dialect: Dialect, labellings: Labellings, measure: str | None, name: str) -> Found:
    """Rows of an origin, a destination and their distance. If each pair is there one way only, that holds for both."""
    (*ends, values), aside = _pair_columns(sheet, dialect, measure)
    rows = range(1, len(sheet.rows))
    firsts = {sheet.rows[row][column].strip(): (row, column) for row in reversed(rows) for column in ends[::-1]}
    names = list(firsts)
    match = _matched(sheet, list(firsts.values()), labellings, "origin or destination")
    if match is None:
        raise InputError("its origins and destinations must be labels of the stops")
    stop_of = {names[place]: stop for stop, place in enumerate(match.places)}
    matrix = np.full((len(match.places),) * 2, np.nan)
    for row, value in zip(rows, sheet.column(values), strict=True):
        origin, destination = (stop_of.get(sheet.rows[row][column].strip()) for column in ends)
        if origin is not None and destination is not None:
            if not np.isnan(matrix[origin, destination]) and matrix[origin, destination] != value:
                raise InputError(f"{sheet.place(row, values)}: this pair was given before, with another distance")
            matrix[origin, destination] = value
    np.fill_diagonal(matrix, np.nan)
    warn_of_unused(sheet, {*ends, values, *aside, *[0] * (not sheet.rows[0][0].strip())}, name)
    matrix = np.fmax(matrix, matrix.T) if np.isnan(matrix + matrix.T).all() else matrix
    source = f"the column '{heading_of(sheet, values)}' of the pairs"
    return Found(matrix, source, unit_of(sheet.rows[0][values]), match.labelling)
