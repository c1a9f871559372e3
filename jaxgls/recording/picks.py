"""Which edges rules pick, side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxgls.recording.recording import EVENT_COLUMNS, Recording


def picks_table(recordings: Mapping[str, Recording]) -> pd.DataFrame:
    """A column for each search: what its penalties brought, and then the mean of each terminal over them."""
    return pd.concat({name: _summary(recording) for name, recording in recordings.items()}, axis=1, sort=False)


def _summary(recording: Recording) -> pd.Series:
    penalties, iterations = recording.penalties, recording.iterations
    edges = np.sort(penalties[["from_node", "to_node"]].to_numpy(), axis=1)
    effects = {
        "final cost": recording.result.cost,
        "penalties an iteration": iterations["penalties"].mean(),
        "different edges": len(np.unique(edges, axis=0)),
        "% of penalties that bring a move": 100 * (penalties["moves"] > 0).mean(),
        "% of iterations accepted": 100 * iterations["accepted"].mean(),
    }
    means = penalties.drop(columns=[*EVENT_COLUMNS, "extra"]).mean().add_prefix("mean ")
    return pd.concat([pd.Series(effects), means])
