"""A matrix in a CSV file: square, with or without labels, or as a list of pairs."""

import re
from collections.abc import Sequence

import numpy as np

from jaxgls.base.cells import Sheet, column_names, is_number
from jaxgls.base.checks import checked_choice
from jaxgls.base.errors import InputError, warn
from jaxgls.problem.labels import comparable
from jaxgls.problem.matrix import Matrix

ENDS = r"(from|origin|source|input)(_?(id|name))?", r"(to|destination|target)(_?(id|name))?"
MEASURES = {
    "distances": "(total_)?(distances?|dist|km|met(er|re)s|cost)",
    "durations": "(travel_)?(durations?|time|seconds|minutes)",
}

Labellings = Sequence[list[str]]  # of the stops
Cells = list[tuple[int, int]]


def matrix_in(sheet: Sheet, labellings: Labellings, measure: str | None) -> Matrix:
    """In the order of the stops. Where it has labels, it may hold other stops too."""
    stops, names = len(labellings[0]), column_names(sheet.rows[0])
    ends = [column for pattern in ENDS for column in _named(names, pattern)[:1]]
    if len(ends) == 2:
        return _from_pairs(sheet, labellings, ends, _value_column(names, ends, measure))
    if measure is not None:
        raise InputError("a measure is chosen from an OSRM reply or a list of pairs, and this is neither")
    sheet = sheet.with_corner() if len(sheet.rows) == len(names) > stops else sheet
    height, width = len(sheet.rows), len(names)
    top, side = [(0, column) for column in range(width)], [(row, 0) for row in range(height)]
    has_header, has_side = (
        _are_text(sheet, cells[1:]) or size > stops for cells, size in ((top, height), (side, width))
    )
    if height == width > stops and is_number(sheet.rows[0][0]) and not _are_text(sheet, top + side):
        raise InputError(f"it has {height} rows and columns without labels, and there are {stops} stops with the depot")
    columns = _places(sheet, top[has_side:], labellings, "column") if has_header else None
    rows = _places(sheet, side[has_header:], labellings, "row") if has_side else None
    values = sheet.numbers(range(has_header, height), range(has_side, width))
    if values.shape[0] == values.shape[1]:  # the labels of one side stand for both
        rows, columns = rows or columns, columns or rows
    if rows is None or columns is None:
        rows, columns = (list(range(size)) for size in values.shape)
    if values.shape[0] == values.shape[1] and rows == columns:
        for is_half in (np.tri(len(values), k=-1, dtype=bool), ~np.tri(len(values), dtype=bool)):
            values = np.where(is_half & np.isnan(values[is_half]).all(), values.T, values)
    matrix = values[np.ix_(rows, columns)]
    for row, column in np.argwhere(~(matrix >= 0) & (np.eye(len(rows), len(columns)) == 0)):
        found = "is empty" if np.isnan(matrix[row, column]) else "is negative"
        place = sheet.place(has_header + rows[row], has_side + columns[column])
        raise InputError(f"{place} {found}; write inf where there is no road")
    return matrix


def _are_text(sheet: Sheet, cells: Cells) -> bool:
    texts = [text for row, column in cells if (text := sheet.rows[row][column].strip())]
    return 2 * sum(not is_number(text) for text in texts) > len(texts)


def _places(sheet: Sheet, cells: Cells, labellings: Labellings, what: str) -> list[int] | None:
    """Each stop's place among these labels. None if they only count, and are no labels of stops."""
    given = [sheet.rows[row][column] for row, column in cells]
    if all(re.fullmatch(r"[VX]\d+", text) for text in given) and not any(given[0] in labels for labels in labellings):
        given = [text[1:] for text in given]  # as R writes numbers above columns
    found, wanted, own = max(
        ((*comparable(given, labels), labels) for labels in labellings), key=lambda both: len({*both[0]} & {*both[1]})
    )
    place_of: dict[str, int] = {}
    for place, label in enumerate(found):
        if place_of.setdefault(label, place) != place and label in wanted:
            raise InputError(f"{sheet.place(*cells[place])}: '{given[place]:.40}' is there for the second time")
    counting = [[str(first + place) for place in range(len(wanted))] for first in (0, 1)]
    if not (absent := [label for label, plain in zip(own, wanted, strict=True) if plain not in place_of]):
        if found in counting and found != wanted:
            warn(f"the numbers of the matrix's {what}s are taken for the stops' labels, and not for their places")
        return [place_of[label] for label in wanted]
    if found == counting[0] or (found == counting[1] and (wanted == counting[0] or not {*found} & {*wanted})):
        return None
    spare = (
        f"; {sheet.place(*cell)} has '{text:.40}'"
        for cell, text, label in zip(cells, given, found, strict=True)
        if label not in wanted
    )
    raise InputError(f"no {what} is labelled '{absent[0]:.40}'{next(spare, '')}")


def _named(names: list[str], pattern: str) -> list[int]:
    return [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]


def _value_column(names: list[str], ends: list[int], measure: str | None) -> int:
    wanted = MEASURES[checked_choice("measure", measure, MEASURES)] if measure else "|".join(MEASURES.values())
    others = [column for column, name in enumerate(names) if column not in ends and (name or column)]
    found = _named(names, wanted) or ([] if measure else others)
    if len(found) != 1:
        raise InputError(
            f"it must have one column of values, and has {', '.join(names[c] for c in others) or 'none'}; "
            "choose with --measure (measure= in Python)"
        )
    return found[0]


def _from_pairs(sheet: Sheet, labellings: Labellings, ends: list[int], values: int) -> Matrix:
    """Rows of an origin, a destination and their distance. If each pair is there one way only, that holds for both."""
    rows = range(1, len(sheet.rows))
    firsts = {sheet.rows[row][column].strip(): (row, column) for row in reversed(rows) for column in ends[::-1]}
    names = list(firsts)
    places = _places(sheet, list(firsts.values()), labellings, "origin or destination")
    if places is None:
        raise InputError("its origins and destinations must be labels of the stops")
    stop_of = {names[place]: stop for stop, place in enumerate(places)}
    matrix = np.full((len(places),) * 2, np.nan)
    for row, (value,) in zip(rows, sheet.numbers(rows, [values]), strict=True):
        origin, destination = (stop_of.get(sheet.rows[row][column].strip()) for column in ends)
        if origin is not None and destination is not None:
            if not np.isnan(matrix[origin, destination]) and matrix[origin, destination] != value:
                raise InputError(f"{sheet.place(row, values)}: this pair was given before, with another distance")
            matrix[origin, destination] = value
    np.fill_diagonal(matrix, np.nan)
    return np.fmax(matrix, matrix.T) if np.isnan(matrix + matrix.T).all() else matrix
