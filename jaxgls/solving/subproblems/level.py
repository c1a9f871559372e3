"""One instance, or its groups: pieces are cut from its solution, searched, and written back."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from jaxgls.base.errors import InputError
from jaxgls.drivers.budget import Budget
from jaxgls.problem.instance import Instance
from jaxgls.problem.integers import IntegerInstance
from jaxgls.problem.vicinity import Vicinity
from jaxgls.search.prepare import ROUTE_SHARE, SPARE_ROUTES, Prepared, retuned, within_fleet
from jaxgls.search.settings import MAX_SEED, SearchSettings
from jaxgls.search.walks import Walk, keeps_route_limit, route_count
from jaxgls.solving.lane_runner import LaneRunner, WorkItem
from jaxgls.solving.subproblems import decisions
from jaxgls.solving.subproblems.addresses import Addresses
from jaxgls.solving.subproblems.incumbent import Incumbent, joined
from jaxgls.solving.subproblems.pieces import Piece, cut_piece, prepare_piece, restored
from jaxgls.solving.subproblems.starts import savings_start


class Level:
    def __init__(
        self,
        instance: Instance,
        units: IntegerInstance,
        starts: list[Walk],
        settings: SearchSettings,
        runner: LaneRunner,
        nodes: int,
        note: Callable[[int | float], object],
    ) -> None:
        """A piece has so many `nodes`. `note` hears each cost that is the lowest yet."""
        self._instance, self._units, self._settings, self._runner = instance, units, settings, runner
        self._nodes, self._on_lowest, self._lowest = nodes, note, math.inf
        self._rng = np.random.default_rng(settings.seed)
        self._vicinity = Vicinity(instance, np.arange(1, instance.customers + 1))
        self._incumbents = [Incumbent(instance, walk) for walk in starts]
        for incumbent in self._incumbents:
            self._note(incumbent)
        self._addresses = Addresses(self._units, joined(self._best))
        if self._addresses.orders_a_bundle >= decisions.CROWDED:
            is_small = instance.customers < self._nodes * self._addresses.orders_a_bundle
            with suppress(InputError):
                for weight in decisions.RIVAL_WEIGHTS[: None if is_small else 1]:
                    if route_count(rival := savings_start(instance, self._units, weight)) <= runner.max_routes:
                        self._incumbents.append(Incumbent(instance, rival))
                        self._note(self._incumbents[-1])
        self._is_racing = len(self._incumbents) > 1
        self._is_busy, self._free = np.arange(instance.customers + 1) == 0, instance.customers

    def run(self, begin: float, end: float) -> Walk:
        """From one share of the budget to another."""
        expected = (end - begin) * self._runner.allowance.expected_iterations(self._nodes)
        self._span, self._work = (begin, end), decisions.piece_work(expected, self._instance.customers, self._nodes)
        if self._runner.compile_for(*self._prepare(self._cut(self._incumbents[0], 1), 0)):
            self._runner.work_through(partial(self._next_task, self._race(), 1))
        return joined(self._best)

    def _race(self) -> Incumbent:
        """A start's own cost does not tell where it leads, so each is searched for a while, and the better half on."""
        field, until = self._incumbents, 0.0
        while len(field) > 1:
            for incumbent in field:
                until += min(decisions.RACE_SHARE, decisions.ROUND_SHARE / len(field))
                self._runner.work_through(partial(self._next_task, incumbent, until))
            field = sorted(field, key=lambda incumbent: incumbent.cost)[: (len(field) + 1) // 2]
        self._is_racing = False
        return field[0]

    def _next_task(self, incumbent: Incumbent, until: float) -> WorkItem | None:
        begin, end = self._span
        progress = (self._runner.allowance.progress - begin) / (end - begin)
        if progress >= until or self._free < min(self._nodes, self._instance.customers):
            return None
        centres = np.zeros(0, int)
        while not len(centres):
            centres = self._rng.integers(len(self._is_busy), size=decisions.CENTRES_DRAWN)
            centres = centres[~self._is_busy[centres]]
        piece = self._cut(incumbent, centres[np.argmin(incumbent.visits[centres])])
        incumbent.visits[piece.loose] += 1
        self._mark(piece, is_busy=True)
        portion, seed = self._runner.allowance.stint(self._work), int(self._rng.integers(MAX_SEED))
        self._runner.allowance.charge(decisions.PIECE_PRICE)
        search = partial(self._search, piece, portion, seed, progress, self._routes_allowed(incumbent, piece))
        return WorkItem(search, partial(self._write_back, incumbent, piece))

    def _routes_allowed(self, incumbent: Incumbent, piece: Piece) -> float:
        return self._runner.max_routes - len(incumbent.routes) + route_count(piece.walk)

    def _cut(self, incumbent: Incumbent, centre: int) -> Piece:
        reach = math.ceil(self._nodes * self._addresses.orders_a_bundle)
        near = np.concatenate([[centre], self._vicinity.around(np.array([centre]), reach)[0]])
        routes = incumbent.routes_at(near[~self._is_busy[near]], self._nodes // ROUTE_SHARE - SPARE_ROUTES)
        whole = int(np.searchsorted(np.cumsum([len(route) - 1 for route in routes]), reach))
        fewest, most = decisions.ROUTES_AT_LEAST
        at_least = min(max(len(incumbent.routes) // self._runner.allowance.threads, fewest), most)
        walk = joined(routes[: max(whole, at_least)])
        is_bundled = self._addresses.bundled(walk, self._rng, whole=self._is_racing)
        return cut_piece(self._units, walk, is_bundled, centre, self._nodes)

    def _prepare(self, piece: Piece, progress: float) -> Prepared:
        problem, tour = prepare_piece(piece, self._units, self._instance.layout, self._settings, self._nodes)
        return Prepared(
            retuned(problem, decisions.temperature(progress), decisions.WEIGHT, slack=decisions.SLACK), tour
        )

    def _search(self, piece: Piece, portion: Budget, seed: int, progress: float, max_routes: float) -> Walk | None:
        last = self._runner.run_leg(*within_fleet(*self._prepare(piece, progress), max_routes), portion, seed)
        return restored(piece, last.current if decisions.is_wandering(progress) and not self._is_racing else last.best)

    def _write_back(self, incumbent: Incumbent, piece: Piece, walk: Walk | None) -> None:
        self._mark(piece, is_busy=False)
        if walk is None or route_count(walk) > self._routes_allowed(incumbent, piece):  # another took the spare vehicle
            return
        # A piece's lengths can be a little too short: those in single precision, and those from a bundle.
        if keeps_route_limit(self._units, walk):
            incumbent.replace(piece.walk, walk)
            self._note(incumbent)

    def _mark(self, piece: Piece, is_busy: bool) -> None:
        customers = piece.walk[piece.walk > 0]
        self._is_busy[customers] = is_busy
        self._free += -len(customers) if is_busy else len(customers)

    def _note(self, incumbent: Incumbent) -> None:
        if incumbent.cost < self._lowest:
            self._lowest, self._best = incumbent.cost, list(incumbent.routes.values())
            self._on_lowest(incumbent.cost)
