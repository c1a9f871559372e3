"""Each operator's stated neighbourhood, by brute force on Python lists, with costs recomputed from scratch."""

import itertools

import numpy as np

from jaxgls.search.operators import cross_exchange, lin_kernighan, relocation_chain
from jaxgls.search.problem import NEIGHBOURS


class Oracle:
    def __init__(self, problem, tour):
        self.problem = problem
        self.distance = np.reshape(problem.distances, (problem.nodes, -1)).tolist()
        self.near = np.reshape(problem.neighbours, (-1, NEIGHBOURS)).tolist()
        nodes, start = np.asarray(tour.nodes).tolist(), np.asarray(tour.start).tolist()
        self.routes = [nodes[a + 1 : b] for a, b in itertools.pairwise(start)][: problem.route_slots]
        self.route_of = {customer: r for r, route in enumerate(self.routes) for customer in route}

    def length(self, *routes):
        return sum(self.distance[a][b] for route in routes for a, b in itertools.pairwise([0, *route, 0]))

    def load(self, route):
        return sum(int(self.problem.demands[customer]) for customer in route)

    def fits(self, route):
        limit = self.problem.limit
        in_time = limit is None or self.length(route) + sum(limit.service_times[c] for c in route) <= limit.longest
        return in_time and self.load(route) <= self.problem.capacity

    def lin_kernighan(self, customer):
        route = self.routes[self.route_of[customer]]
        # The two ends are told apart by name, and are both the depot.
        walk = ["opening", *route, "closing"]
        original = {frozenset(edge) for edge in itertools.pairwise(walk)}

        def node(stop):
            return 0 if isinstance(stop, str) else stop

        def gains(walk, t1, t2, depth):
            walk = walk if walk.index(t1) < walk.index(t2) else walk[::-1]
            open_gain = self.length(route) - self.length(walk[1:-1]) + self.distance[node(t1)][node(t2)]
            for t3 in [*self.near[node(t2)][: lin_kernighan.BREADTHS[depth]], walk[-1]]:
                if t3 not in walk or node(t3) == node(t2) or open_gain <= self.distance[node(t2)][node(t3)]:
                    continue
                t4 = walk[walk.index(t3) - 1]
                low, high = sorted((walk.index(t2), walk.index(t3)))
                if high - low > 1 and frozenset((t3, t4)) in original:
                    after = walk[:low] + walk[low:high][::-1] + walk[high:]
                    yield self.length(route) - self.length(after[1:-1])
                    if depth + 1 < len(lin_kernighan.BREADTHS):
                        yield from gains(after, t1, t4, depth + 1)

        position = walk.index(customer)
        return [gain for side in (-1, 1) for gain in gains(walk, walk[position + side], customer, 0)]

    def cross_exchange(self, u):
        d, found = self.distance, []
        for v, own_step, other_step in itertools.product(self.near[u], (1, -1), (1, -1)):
            own, other = self.routes[self.route_of[u]][::own_step], self.routes[self.route_of[v]][::other_step]
            i, j = own.index(u), other.index(v) + 1
            u0, v1 = [0, *own][i], [*other, 0][j]
            if u in other or d[u][v] >= d[u0][u] or d[u][v] + d[u0][v1] >= d[u0][u] + d[v][v1]:
                continue
            for own_end, other_end in itertools.product(range(i + 1, len(own) + 1), range(j, len(other) + 1)):
                sizes = ((own_end - i, own_end == len(own)), (other_end - j, other_end == len(other)))
                swapped = own[:i] + other[j:other_end] + own[own_end:], other[:j] + own[i:own_end] + other[other_end:]
                if all(size <= cross_exchange.LONGEST or is_tail for size, is_tail in sizes) and all(
                    map(self.fits, swapped)
                ):
                    found.append(self.length(own, other) - self.length(*swapped))
        return found

    def relocation_chain(self, u):
        origin, before = self.route_of[u], self.length(*self.routes)
        used = [r for r, route in enumerate(self.routes) if route]
        roomiest = min(used, key=lambda r: self.load(self.routes[r]))
        ends = [self.routes[r][end] for r in (roomiest, origin) for end in (0, -1)]
        vacated = origin, self.routes[origin].index(u)
        empty = [(r, 0) for r in range(len(self.routes)) if r not in used][:1]

        def without(routes, w):
            return [[customer for customer in route if customer != w] for route in routes]

        def placed(routes, w, anchors, barred, extra=()):
            """Each way to put w beside an anchor: its gain, the routes then, and the route that it entered."""
            routes = without(routes, w)
            anchors = [v for v in anchors if v not in (u, w) and self.route_of[v] not in barred]
            places = [(self.route_of[v], routes[self.route_of[v]].index(v) + side) for v in anchors for side in (0, 1)]
            for r, index in [*(place for place in places if place != vacated), *extra]:
                after = [[*route[:index], w, *route[index:]] if k == r else route for k, route in enumerate(routes)]
                yield before - self.length(*after), after, r

        def closings(routes, w, depth, barred):
            anchors, extra = self.near[w][: relocation_chain.BREADTHS[depth]] + ends, empty + [vacated] * (depth > 0)
            return [
                gain
                for gain, after, r in placed(routes, w, anchors, barred, extra)
                if self.fits(after[r]) and self.fits(after[origin])
            ]

        def openings(routes, w, depth, barred):
            options = placed(routes, w, self.near[w][: relocation_chain.OPEN_BREADTHS[depth]], barred)
            return [(gain, after, r, w) for gain, after, r in options if not self.fits(after[r])]

        def ejectable(routes, r, newcomer, depth):
            route = routes[r]
            steps_away = {w: abs(route.index(w) - route.index(newcomer)) for w in route}
            window = [w for w, steps in steps_away.items() if 1 < steps <= 1 + relocation_chain.WINDOWS[depth]]
            return [w for w in window if self.fits([customer for customer in route if customer != w])]

        def best(options):
            return max(options, key=lambda option: option[0], default=(-np.inf, None, None, None))

        found, tried = closings(self.routes, u, 0, {origin}), {origin}
        for _ in range(relocation_chain.ATTEMPTS):
            gain, routes, r, _ = best(openings(self.routes, u, 0, tried))
            if gain <= -self.problem.controls.chain_slack:
                break
            tried.add(r)
            leavers = ejectable(routes, r, u, 0)
            found += [gain for w in leavers for gain in closings(routes, w, 1, {r})]
            second_gain, routes, s, w = best(
                [option for w in leavers for option in openings(routes, w, 1, {origin, r})]
            )
            if gain > 0 and second_gain > 0:
                found += [gain for last in ejectable(routes, s, w, 1) for gain in closings(routes, last, 2, {r, s})]
        return found
