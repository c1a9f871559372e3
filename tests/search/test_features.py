import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgls import kernels
from jaxgls.rules.language import STANDARD
from tests.support import instances, random_routes


@settings(max_examples=25)
@given(instances(st.just(False), st.just("none")), st.integers(0, 99))
def test_terminals_equal_their_definitions(instance, seed):
    routes = random_routes(instance, seed)
    problem, tour = kernels.prepare(instance, routes=routes)
    features = dict(zip(STANDARD.terminal_names, np.asarray(kernels.edge_features(problem, tour)), strict=True))
    d, points, customers = instance.distance, instance.layout, range(1, instance.customers + 1)
    typical = instance.cost(routes) / (instance.customers + len(routes))
    near = {c: sorted((o for o in customers if o != c), key=lambda o: d(c, o)) for c in customers}
    walk_of = {c: [0, *route, 0] for route in routes for c in route}

    def beside(c):
        return walk_of[c][walk_of[c].index(c) - 1], walk_of[c][walk_of[c].index(c) + 1]

    def detour(c, a, b):
        return d(a, c) + d(c, b) - d(a, b)

    def foreign(c):
        return [other for other in near[c][:6] if other not in walk_of[c]]

    edges = [(route, a, b) for route in routes for a, b in zip([0, *route], [*route, 0], strict=True)]
    for index, (route, a, b) in enumerate(edges):
        axis, step, ends = points[route].mean(axis=0) - points[0], points[b] - points[a], [c for c in (a, b) if c]
        gains = [detour(c, *beside(c)) - detour(c, v, w) for c in ends for v in foreign(c) for w in beside(v)]
        expected = {
            "length": d(a, b) / typical,
            "width": abs(step[0] * axis[1] - step[1] * axis[0]) / np.hypot(*axis) / typical,
            "depth": abs(step @ axis) / np.hypot(*axis) / typical,
            "saving": (d(0, a) + d(0, b) - d(a, b)) / typical,
            "nearest": sum(d(c, near[c][0]) for c in ends if near[c]) / typical,
            "demand": instance.demands[[a, b]].sum() / instance.capacity,
            "load": instance.demands[route].sum() / instance.capacity,
            "size": len(route) * len(routes) / instance.customers,
            "depot": 2 - len(ends),
            "best": 1,
            "border": max(len(foreign(c)) for c in ends) / 6,
            "regret": max([-2, *(gain / typical for gain in gains)]),
        }
        assert {name: features[name][index] for name in expected} == pytest.approx(expected, abs=0.01)
    for terminal in STANDARD.terminals:
        assert (
            terminal.bounds[0] <= features[terminal.name].min() <= features[terminal.name].max() <= terminal.bounds[1]
        )
