"""One lane with the whole budget: the search that training and studies run."""

from collections import deque

import numpy as np

from jaxgls.drivers.cpu.cpu_lane import Chunk, with_matrix_placed
from jaxgls.problem.instance import Instance, Routes, walk_costs
from jaxgls.search.prepare import compile_start, padded_routes, set_up, within_fleet
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import Walk, compacted, tour_of
from jaxgls.solving.lane_runner import LaneRunner


def search(instance: Instance, routes: Routes | None, settings: SearchSettings, runner: LaneRunner) -> Walk:
    with runner.allowance.paused():
        compile_start(instance)
    # A fleet's start may still lack a road, which `prepare` refuses.
    _, problem, walk = set_up(instance, settings, routes)
    problem, tour = within_fleet(problem, tour_of(problem, walk, padded_routes(problem)), runner.max_routes)
    problem = with_matrix_placed(problem)
    runner.note(instance.walk_cost(compacted(tour.nodes)))
    if not runner.compile_for(problem, tour):
        return compacted(tour.nodes)

    marks = deque([(0, runner.allowance.elapsed)], maxlen=2)

    def look(chunk: Chunk) -> None:
        """The clock is read only between chunks, and a visit takes about as long as another."""
        marks.append((int(chunk.lane.visits), runner.allowance.elapsed))
        visits, tours = chunk.new_bests()
        for seconds, cost in zip(np.interp(visits, *np.transpose(marks)), walk_costs(instance, tours), strict=True):
            runner.note(cost, float(seconds))
        runner.note(instance.walk_cost(chunk.best))

    return runner.run_leg(problem, tour, runner.allowance.budget, settings.seed, look).best
