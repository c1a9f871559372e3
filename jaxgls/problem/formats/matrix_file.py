"""A matrix for a table of stops, from a file of any kind that we read."""

import io
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxgls.base.cells import sheet_of
from jaxgls.base.checks import checked_array
from jaxgls.base.errors import InputError
from jaxgls.base.files import File, content_of, naming, read_text
from jaxgls.problem.formats.matrix_table import matrix_in
from jaxgls.problem.formats.osrm_reply import Places, from_osrm
from jaxgls.problem.matrix import Matrix


def read_matrix(
    path: File, labellings: Sequence[list[str]], places: Places | None, measure: str | None
) -> tuple[Matrix, Float[np.ndarray, "stops 2"] | None]:
    """In the order of the stops, which have these labels; and their places on the globe, if the file has them."""
    content, stops, snapped = content_of(path), len(labellings[0]), None
    with naming(path):
        is_array = isinstance(content, bytes) and content.startswith(b"\x93NUMPY")
        text = (
            "" if is_array else read_text(io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content))
        )
        if text.lstrip().startswith("{"):
            matrix, snapped = from_osrm(text, stops, places, measure)
        elif measure is not None:
            raise InputError("a measure is chosen from an OSRM reply, and this is none")
        else:
            matrix = (
                _array(content) if isinstance(content, bytes) and is_array else matrix_in(sheet_of(text), labellings)
            )
        if matrix.shape != (stops, stops):
            raise InputError(f"its shape is {matrix.shape}, and {stops} stops with the depot need {(stops, stops)}")
        np.fill_diagonal(matrix, 0)
        for row, column in np.argwhere(~(matrix >= 0)):
            way = f"from '{labellings[0][row]:.40}' to '{labellings[0][column]:.40}'"
            raise InputError(f"{matrix[row, column]:g} is no distance, {way}; write inf where there is no road")
        return matrix, snapped


def _array(content: bytes) -> Matrix:
    try:
        values = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError):
        raise InputError("it is cut short, or holds Python objects in place of numbers") from None
    return checked_array("the matrix", values)
