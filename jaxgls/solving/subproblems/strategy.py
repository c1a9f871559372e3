"""A large instance, searched a few neighbouring routes at a time."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from jaxgls.base.errors import InputError
from jaxgls.drivers.budget import Budget
from jaxgls.problem.instance import Instance, Routes
from jaxgls.problem.integers import to_integers
from jaxgls.problem.vicinity import Vicinity
from jaxgls.search.prepare import ROUTE_SHARE, SPARE_ROUTES, Prepared, padded_nodes, retuned
from jaxgls.search.settings import MAX_SEED, SearchSettings
from jaxgls.search.walks import Walk, keeps_route_limit, walk_of
from jaxgls.solving.crew import Crew, Task
from jaxgls.solving.subproblems import decisions
from jaxgls.solving.subproblems.addresses import Addresses
from jaxgls.solving.subproblems.pieces import Piece, cut_piece, prepare_piece, restored
from jaxgls.solving.subproblems.plan import Plan, joined
from jaxgls.solving.subproblems.starts import own_start, savings_start


class Subproblems:
    def __init__(self, instance: Instance, routes: Routes | None, settings: SearchSettings, crew: Crew) -> None:
        self._instance, self._settings, self._crew = instance, settings, crew
        self._units, self._rng = to_integers(instance, on_demand=True), np.random.default_rng(settings.seed)
        self._vicinity = Vicinity(instance, np.arange(1, instance.customers + 1))
        self._nodes = min(decisions.PIECE_NODES, padded_nodes(instance.customers + 1))
        self._plans = [Plan(instance, walk) for walk in self._starts(routes)]
        for plan in self._plans:
            self._note(plan)
        self._addresses = Addresses(self._units, joined(self._best))
        if self._addresses.orders_a_bundle >= decisions.CROWDED:
            is_small = instance.customers < self._nodes * self._addresses.orders_a_bundle
            with suppress(InputError):
                for weight in decisions.RIVAL_WEIGHTS[: None if is_small else 1]:
                    self._plans.append(Plan(instance, savings_start(instance, self._units, weight)))
                    self._note(self._plans[-1])
        self._is_racing = len(self._plans) > 1
        self._is_busy, self._free = np.arange(instance.customers + 1) == 0, instance.customers
        self._work = decisions.piece_work(
            crew.allowance.expected_iterations(self._nodes), instance.customers, self._nodes
        )

    def run(self) -> Walk:
        if self._crew.compile_for(*self._prepare(self._cut(self._plans[0], 1), 0)):
            # A start's own cost does not tell where it leads, so each of several is searched for a while.
            for turn, plan in enumerate(self._plans if self._is_racing else [], 1):
                self._crew.work_through(partial(self._next_task, plan, turn * decisions.RACE_SHARE))
            self._is_racing = False
            self._crew.work_through(partial(self._next_task, min(self._plans, key=lambda plan: plan.cost), 1))
        return joined(self._best)

    def _starts(self, routes: Routes | None) -> list[Walk]:
        """A given start has the strategy's own for a rival, if that is cheaper."""
        if routes is None:
            return [own_start(self._instance, self._units)]
        given = walk_of(routes)
        try:
            own = own_start(self._instance, self._units)
        except InputError:  # where roads are missing, savings can fail although a start was given
            return [given]
        return [given, own] if self._instance.walk_cost(own) < self._instance.walk_cost(given) else [given]

    def _next_task(self, plan: Plan, until: float) -> Task | None:
        progress = self._crew.allowance.progress
        if progress >= until or self._free < min(self._nodes, self._instance.customers):
            return None
        centres = np.zeros(0, int)
        while not len(centres):
            centres = self._rng.integers(len(self._is_busy), size=decisions.CENTRES_DRAWN)
            centres = centres[~self._is_busy[centres]]
        piece = self._cut(plan, centres[np.argmin(plan.visits[centres])])
        plan.visits[piece.loose] += 1
        self._mark(piece, is_busy=True)
        portion, seed = self._crew.allowance.stint(self._work), int(self._rng.integers(MAX_SEED))
        return Task(partial(self._search, piece, portion, seed, progress), partial(self._write_back, plan, piece))

    def _cut(self, plan: Plan, centre: int) -> Piece:
        reach = math.ceil(self._nodes * self._addresses.orders_a_bundle)
        near = np.concatenate([[centre], self._vicinity.around(np.array([centre]), reach)[0]])
        routes = plan.routes_at(near[~self._is_busy[near]], self._nodes // ROUTE_SHARE - SPARE_ROUTES)
        whole = int(np.searchsorted(np.cumsum([len(route) - 1 for route in routes]), reach))
        fewest, most = decisions.ROUTES_AT_LEAST
        at_least = min(max(len(plan.routes) // self._crew.allowance.threads, fewest), most)
        walk = joined(routes[: max(whole, at_least)])
        is_bundled = self._addresses.bundled(walk, self._rng, whole=self._is_racing)
        return cut_piece(self._units, walk, is_bundled, centre, self._nodes)

    def _prepare(self, piece: Piece, progress: float) -> Prepared:
        problem, tour = prepare_piece(piece, self._units, self._instance.layout, self._settings, self._nodes)
        return Prepared(retuned(problem, decisions.heat(progress), decisions.WEIGHT, slack=decisions.SLACK), tour)

    def _search(self, piece: Piece, portion: Budget, seed: int, progress: float) -> Walk | None:
        last = self._crew.run_leg(*self._prepare(piece, progress), portion, seed)
        return restored(piece, last.current if decisions.is_wandering(progress) and not self._is_racing else last.best)

    def _write_back(self, plan: Plan, piece: Piece, walk: Walk | None) -> None:
        self._mark(piece, is_busy=False)
        # A piece's lengths can be a little too short: those in single precision, and those from a bundle.
        if walk is not None and keeps_route_limit(self._units, walk):
            plan.replace(piece.walk, walk)
            self._note(plan)

    def _mark(self, piece: Piece, is_busy: bool) -> None:
        customers = piece.walk[piece.walk > 0]
        self._is_busy[customers] = is_busy
        self._free += -len(customers) if is_busy else len(customers)

    def _note(self, plan: Plan) -> None:
        if self._crew.note(plan.cost):
            self._best = list(plan.routes.values())


def search(instance: Instance, routes: Routes | None, settings: SearchSettings, crew: Crew) -> Walk:
    return Subproblems(instance, routes, settings, crew).run()
