"""A matrix for a table of stops, from a file of any kind that we read."""

import io
import math
import re
from functools import partial

import numpy as np

from jaxgls.base.cells import sheet_of
from jaxgls.base.checks import checked_array
from jaxgls.base.errors import InputError
from jaxgls.base.files import MAX_LARGE_BYTES, File, content_of, name_of, naming, text_of
from jaxgls.base.workbooks import is_workbook
from jaxgls.problem.formats.dialect import Dialect
from jaxgls.problem.formats.matrix_table import Found, is_title, matrix_in
from jaxgls.problem.formats.osrm_reply import Places, from_json
from jaxgls.problem.formats.stops_table import Labellings
from jaxgls.problem.matrix import Matrix


def read_matrix(
    path: File, dialect: Dialect, labellings: Labellings, places: Places | None, measure: str | None
) -> Found:
    """In the order of the stops, which have these labels and places on the globe."""
    content, labels = content_of(path, MAX_LARGE_BYTES), next(iter(labellings.values()))
    titles, sheet = partial(is_title, dialect, labellings), None
    if is_workbook(content):
        sheet = dialect.sheet(content, path, titles)
    elif not (isinstance(content, bytes) and content.startswith(b"\x93NUMPY")):
        content = text_of(content, path, dialect.encoding)
    with naming(path):
        if isinstance(content, str) and re.match(r"\s*(\{|\[\s*[\[{\]])", content):
            found = from_json(content, labels, places, measure)
        elif isinstance(content, bytes) and sheet is None:
            found = Found(_array(content), "the matrix, by position")
        else:
            sheet, content = sheet or sheet_of(str(content), dialect.marks, titles, is_matrix=True), ""
            found = matrix_in(sheet, dialect, labellings, measure, name_of(path))
        return found._replace(matrix=_checked(found.matrix, labels))


def _checked(matrix: Matrix, labels: list[str]) -> Matrix:
    stops = len(labels)
    if matrix.shape != (stops, stops):
        raise InputError(f"its shape is {matrix.shape}, and {stops} stops with the depot need {(stops, stops)}")
    np.fill_diagonal(matrix, 0)
    if not matrix.min() >= 0:
        row, column = np.argwhere(~(matrix >= 0))[0]
        found = "missing" if np.isnan(matrix[row, column]) else "negative"
        raise InputError(
            f"the distance from '{labels[row]:.40}' to '{labels[column]:.40}' is {found}; "
            "write inf where there is no road"
        )
    is_half = stops > 2 and not any(np.minimum(row, matrix[:, stop]).any() for stop, row in enumerate(matrix))
    return matrix + matrix.T if is_half else matrix  # the other half is filled with zeros


def _array(content: bytes) -> Matrix:
    file, npy = io.BytesIO(content), np.lib.format
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, kind = read_header(file)
        if math.prod(shape) * kind.itemsize <= len(content):  # or NumPy would first ask for all that memory
            return checked_array("the matrix", np.load(io.BytesIO(content), allow_pickle=False))
    except InputError:
        raise
    except (ValueError, EOFError, SyntaxError):
        pass
    raise InputError("it is cut short, or holds Python objects in place of numbers")
