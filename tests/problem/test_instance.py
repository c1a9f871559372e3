import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from jaxgls import InputError, Instance

POINTS = np.random.default_rng(0).uniform(0, 1000, (150, 2))
DEMANDS = np.r_[0, np.ones(149)]


def test_a_matrix_is_embedded_in_the_plane():
    instance = Instance.from_arrays(squareform(pdist(POINTS)), DEMANDS, 10)
    assert instance.coordinates is None
    assert pdist(instance.layout) == pytest.approx(pdist(POINTS), abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((POINTS, DEMANDS[:-1], 10), "must have shape"),
        ((POINTS, DEMANDS + 1, 10), "depot's demand"),
        ((POINTS, DEMANDS, float("nan")), "capacity"),
        ((np.where(np.arange(150)[:, None] == 7, np.nan, POINTS), DEMANDS, 10), "customer 7 has NaN"),
        ((None, DEMANDS, 10), "coordinates or a distance matrix"),
        ((POINTS[:1], [0], 10), "at least one customer"),
        (("here", DEMANDS, 10), "array of numbers"),
    ],
)
def test_bad_arrays(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Instance.from_arrays(*arguments)
