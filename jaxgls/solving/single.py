"""One lane with the whole budget: the search that training and studies run."""

from jaxgls.drivers.cpu.cpu_lane import Chunk, on_cpu
from jaxgls.problem.instance import Instance, Routes
from jaxgls.search.prepare import compile_start, prepare, within_fleet
from jaxgls.search.settings import SearchSettings
from jaxgls.search.walks import Walk, compacted
from jaxgls.solving.crew import Crew


def search(instance: Instance, routes: Routes | None, settings: SearchSettings, crew: Crew) -> Walk:
    with crew.allowance.paused():
        compile_start(instance)
    problem, tour = prepare(instance, settings, routes=routes)
    problem, tour = on_cpu((within_fleet(problem, crew.max_routes), tour))
    crew.note(instance.walk_cost(compacted(tour.nodes)))
    if not crew.compile_for(problem, tour):
        return compacted(tour.nodes)

    def look(chunk: Chunk) -> None:
        crew.note(instance.walk_cost(chunk.best))

    return crew.run_leg(problem, tour, crew.allowance.budget, settings.seed, look).best
