"""A matrix for a table of stops, from a file of any kind that we read."""

import io
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxgls.base.cells import sheet_of
from jaxgls.base.checks import checked_array
from jaxgls.base.errors import InputError
from jaxgls.base.files import File, content_of, naming, text_of
from jaxgls.problem.formats.matrix_table import matrix_in
from jaxgls.problem.formats.osrm_reply import Places, from_osrm
from jaxgls.problem.matrix import Matrix


def read_matrix(
    path: File, labellings: Sequence[list[str]], places: Places | None, measure: str | None
) -> tuple[Matrix, Float[np.ndarray, "stops 2"] | None]:
    """In the order of the stops, which have these labels; and their places on the globe, if the file has them."""
    content, stops, snapped = content_of(path), len(labellings[0]), None
    is_array = isinstance(content, bytes) and content.startswith(b"\x93NUMPY")
    text = "" if is_array else text_of(content, path)
    with naming(path):
        if isinstance(content, bytes) and is_array:
            matrix = _array(content)
        elif text.lstrip().startswith("{"):
            matrix, snapped = from_osrm(text, stops, places, measure)
        else:
            matrix = matrix_in(sheet_of(text), labellings, measure)
        if matrix.shape != (stops, stops):
            raise InputError(f"its shape is {matrix.shape}, and {stops} stops with the depot need {(stops, stops)}")
        np.fill_diagonal(matrix, 0)
        for row, column in np.argwhere(~(matrix >= 0)):
            way = f"from '{labellings[0][row]:.40}' to '{labellings[0][column]:.40}'"
            found = "missing" if np.isnan(matrix[row, column]) else "negative"
            raise InputError(f"the distance {way} is {found}; write inf where there is no road")
        is_half = stops > 2 and not np.minimum(matrix, matrix.T).any()  # the other is filled with zeros
        return matrix + matrix.T if is_half else matrix, snapped


def _array(content: bytes) -> Matrix:
    try:
        values = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError):
        raise InputError("it is cut short, or holds Python objects in place of numbers") from None
    return checked_array("the matrix", values)
