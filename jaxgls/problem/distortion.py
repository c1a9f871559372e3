"""What rounding to whole numbers does to an instance: little, enough for a warning, or too much to go on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgls.base.errors import InputError, warn
from jaxgls.problem.geometry import sample
from jaxgls.problem.metrics import Length

WARNING_SHARE = 0.06  # of a solution's cost
REFUSAL_SHARE = 0.25
REMEDY = "--rounding none (rounding='none' in Python) keeps real distances"


class Distortion(NamedTuple):
    share: float  # of a solution's cost, by which its edges change
    is_collapsed: bool  # most customers are rounded onto another

    @property
    def matters(self) -> bool:
        return self.share > WARNING_SHARE

    def report(self, name: str) -> None:
        if self.share > REFUSAL_SHARE and self.is_collapsed:
            raise InputError(
                f"rounding to integers would destroy this instance: most customers are less than 0.5 apart; {REMEDY}; "
                "if the coordinates are latitudes and longitudes, mark them EDGE_WEIGHT_TYPE : LATLON "
                "(metric='latlon'), or in a table name the columns lat and lon"
            )
        if self.matters:
            warn(f"{name}: rounding to integers changes edges by about {self.share:.0%} of a solution's cost; {REMEDY}")


def distortion_of(
    real_distance: Callable[..., Length],
    rounded: Callable[[Length], Length],
    vehicle_shares: Float[np.ndarray, " nodes"],
) -> Distortion:
    """Before there is a solution, a customer stands for its two shortest edges and its share of a round trip."""
    customers = 1 + sample(len(vehicle_shares) - 1)
    lengths = real_distance(customers[:, None], np.arange(len(vehicle_shares)))
    short, radial = np.sort(lengths, axis=1)[:, 1:3], lengths[:, 0]
    trips = np.maximum(2 * vehicle_shares[customers] - 2 / (len(vehicle_shares) - 1), 0)  # the first is among `short`
    cost = short.mean() + (trips * radial).mean()
    error = np.abs(rounded(short) - short).mean() + (trips * np.abs(rounded(radial) - radial)).mean()
    is_collapsed = np.mean(lengths.min(axis=1, where=lengths > 0, initial=np.inf) < 0.5) > 0.5
    return Distortion(error / cost if cost > 0 else 0.0, bool(is_collapsed))
