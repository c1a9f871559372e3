"""The check that all other tests run under."""

from typing import NamedTuple

import numpy as np
import pytest
from jaxtyping import Float, Int

from jaxgls.niching import archive
from tests import shapes


class Pair(NamedTuple):
    points: Float[np.ndarray, "nodes 2"]
    loads: Int[np.ndarray, " nodes"] | None


@pytest.mark.parametrize(
    ("points", "loads", "fits"),
    [
        (np.zeros((3, 2)), np.zeros(3, int), True),
        (np.zeros((3, 2)), None, True),
        (np.zeros((5, 3, 2)), np.zeros((5, 3), int), True),
        (np.zeros((3, 3)), None, False),
        (np.zeros((3, 2)), np.zeros(4, int), False),
        (np.zeros((3, 2)), np.zeros(3), False),
    ],
)
def test_a_record_is_held_to_its_fields(points, loads, fits, monkeypatch):
    def pair() -> Pair:
        return Pair(points, loads)

    monkeypatch.setattr(shapes, "mismatches", found := set())
    shapes.judged.clear()
    shapes.checked(pair)()
    assert (not found) == fits


def test_the_packages_functions_are_checked(monkeypatch):
    monkeypatch.setattr(shapes, "mismatches", found := set())
    archive.representative(np.arange(2), np.zeros(3), np.ones(4))
    assert [line.partition(",")[0] for line in found] == ["jaxgls.niching.archive.representative: sizes is float64[4]"]
