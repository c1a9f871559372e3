"""Collects a recorded lane's notes, which it hands over at the end of each iteration."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float32, Int

from jaxgls.drivers.cpu.cpu_lane import Chunk
from jaxgls.search.notes import Pick
from jaxgls.search.operators.table import OPERATORS
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import Walk, compacted

LEAST_ROOM = 64  # each size compiles anew


class Penalties(NamedTuple):
    tail: Int[np.ndarray, " penalties"]
    head: Int[np.ndarray, " penalties"]
    utility: Float32[np.ndarray, " penalties"]
    moves: Int[np.ndarray, " penalties"]  # that followed, before the next penalty
    earlier: Int[np.ndarray, " penalties"]  # penalties of the same edge
    features: Float32[np.ndarray, "penalties terminals"]


class Iteration(NamedTuple):
    penalties: Penalties
    executed: Int[np.ndarray, " operators"]  # so far
    work: int
    reached: Walk
    is_accepted: bool
    is_best: bool
    kept: Walk  # where the next one begins


class Recorder:
    def __init__(self, settings: SearchSettings) -> None:
        self.room = max(LEAST_ROOM, 1 << settings.max_penalties.bit_length())
        self.iterations: list[Iteration] = []  # the first descent, and then those that are complete
        self._lowest = 0

    def look(self, chunk: Chunk) -> None:
        if int(chunk.summary.iteration) < len(self.iterations):
            return
        lane, notes = chunk.lane, chunk.notes
        picks = Pick(*np.asarray(notes.picks)[: int(notes.penalties)].T)
        nodes, edges, bits = np.asarray(lane.perturbation.edge_nodes), np.asarray(picks.edge), np.abs(picks.priority)
        penalties = Penalties(
            tail=nodes[edges],
            head=nodes[edges + 1],
            utility=np.sign(picks.priority, dtype=np.float32) * bits.view(np.float32),
            moves=-np.diff(picks.moves_left, append=lane.perturbation.moves_left)[: len(edges)],
            earlier=np.array(picks.penalty),
            features=np.asarray(notes.features).T[edges],
        )
        is_best, self._lowest = not self.iterations or lane.best.cost != self._lowest, int(lane.best.cost)
        verdict = bool(notes.ending.is_accepted), bool(is_best)
        so_far = chunk.summary.totals[OPERATORS:], int(lane.work)
        self.iterations.append(Iteration(penalties, *so_far, compacted(notes.ending.reached), *verdict, chunk.current))
