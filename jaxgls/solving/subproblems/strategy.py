"""A large instance, searched a few neighbouring routes at a time."""

import itertools
from functools import partial

import numpy as np

from jaxgls.drivers.budget import Budget
from jaxgls.problem.instance import Instance, Routes
from jaxgls.problem.integers import to_integers
from jaxgls.problem.savings import sparse_savings_routes
from jaxgls.problem.vicinity import Vicinity
from jaxgls.search.prepare import ROUTE_SHARE, SPARE_ROUTES, Prepared, padded_nodes, retuned
from jaxgls.search.settings import MAX_SEED, SearchSettings
from jaxgls.search.walks import Route, Walk, split, walk_of
from jaxgls.solving.crew import Crew, Task
from jaxgls.solving.defaults import PIECE_NODES
from jaxgls.solving.subproblems.pieces import Piece, cut_piece, prepare_piece, restored

SAVINGS_NEIGHBOURS = 60
ROUTES_AT_LEAST = (4, 16)  # in a piece, however long they are; fewer where that leaves routes for the other threads
CENTRES_DRAWN = 32  # the one that has been in the fewest pieces is taken
PASSES = (1.5, 12)  # over the instance; more only once pieces get their longest searches
ITERATIONS = (100, 300)  # of a piece; fewer only in the fewest passes
FIRST_HEAT, LAST_HEAT = 2.5, 0.5  # factors of the setting `threshold`
WEIGHT = 1.5  # and of `penalty_weight`
WANDERING_SHARE = 0.8  # of the budget, in which a piece is written back as its search left it and not at its best


class Subproblems:
    def __init__(self, instance: Instance, routes: Routes | None, settings: SearchSettings, crew: Crew) -> None:
        self._instance, self._settings, self._crew = instance, settings, crew
        self._units, self._rng = to_integers(instance, on_demand=True), np.random.default_rng(settings.seed)
        self._vicinity = Vicinity(instance, np.arange(1, instance.customers + 1))
        self._nodes = min(PIECE_NODES, padded_nodes(instance.customers + 1))
        if routes is None:
            routes = sparse_savings_routes(
                self._units, lambda ends: Vicinity(instance, ends).around(ends, SAVINGS_NEIGHBOURS)
            )
        self._routes: dict[int, Route] = {}
        self._route_of, self._names = np.zeros(instance.customers + 1, int), itertools.count(1)
        self._add(start := walk_of(routes))
        self._best, self._cost = list(self._routes.values()), instance.walk_cost(start)
        crew.note(self._cost)
        self._is_busy = np.arange(instance.customers + 1) == 0
        self._visits = np.zeros(instance.customers + 1, int)
        pieces_a_pass = max(1, instance.customers / self._nodes)
        passes = np.clip(crew.allowance.expected_iterations(self._nodes) / pieces_a_pass / ITERATIONS[0], *PASSES)
        self._share = float(1 / passes / pieces_a_pass)

    def run(self) -> Walk:
        if self._crew.compile_for(*self._prepare(self._cut(1), 0)):
            self._crew.work_through(self._next_task)
        return walk_of(self._best)

    def _next_task(self) -> Task | None:
        free = np.flatnonzero(~self._is_busy)
        if len(free) < min(self._nodes, self._instance.customers):
            return None
        centres = self._rng.choice(free, CENTRES_DRAWN)
        piece = self._cut(centres[np.argmin(self._visits[centres])])
        self._is_busy[piece.walk] = True
        self._visits[piece.customers] += 1
        progress, seed = self._crew.allowance.progress, int(self._rng.integers(MAX_SEED))
        portion = self._crew.allowance.portion(self._share, ITERATIONS[1])
        return Task(partial(self._search, piece, portion, seed, progress), partial(self._write_back, piece))

    def _cut(self, centre: int) -> Piece:
        near = np.r_[centre, self._vicinity.around(np.array([centre]), 2 * self._nodes)[0]]
        names = list(dict.fromkeys(self._route_of[near[~self._is_busy[near]]].tolist()))
        routes = [self._routes[name] for name in names[: self._nodes // ROUTE_SHARE - SPARE_ROUTES]]
        whole = np.count_nonzero(np.cumsum([len(route) for route in routes]) < self._nodes)
        at_least = np.clip(len(self._routes) // self._crew.allowance.threads, *ROUTES_AT_LEAST)
        return cut_piece(self._units, routes[: max(whole, at_least)], centre, self._nodes)

    def _prepare(self, piece: Piece, progress: float) -> Prepared:
        problem, tour = prepare_piece(piece, self._units, self._instance.layout, self._settings, self._nodes)
        heat = FIRST_HEAT * (LAST_HEAT / FIRST_HEAT) ** min(progress, 1)
        return Prepared(retuned(problem, heat, WEIGHT), tour)

    def _search(self, piece: Piece, portion: Budget, seed: int, progress: float) -> Walk | None:
        last = self._crew.run_leg(*self._prepare(piece, progress), portion, seed)
        return restored(piece, last.current if progress < WANDERING_SHARE else last.best)

    def _write_back(self, piece: Piece, walk: Walk | None) -> None:
        self._is_busy[piece.walk[piece.walk > 0]] = False
        if walk is None:
            return
        for name in np.unique(self._route_of[piece.customers]).tolist():
            del self._routes[name]
        self._add(walk)
        before, after = self._instance.walk_cost(piece.walk), self._instance.walk_cost(walk)
        self._cost += after - before
        if before > self._cost:  # a huge edge has gone, and has left its rounding error behind
            self._cost = self._instance.walk_cost(walk_of(self._routes.values()))
        if self._crew.note(self._cost):
            self._best = list(self._routes.values())

    def _add(self, walk: Walk) -> None:
        for route in split(walk):
            self._route_of[route] = name = next(self._names)
            self._routes[name] = route.copy()


def search(instance: Instance, routes: Routes | None, settings: SearchSettings, crew: Crew) -> Walk:
    return Subproblems(instance, routes, settings, crew).run()
