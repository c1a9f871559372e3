"""The search for tours, against brute force."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import minimum_spanning_tree

import jaxgls
from jaxgls import InputError, Instance, Language, check_solution, evaluate, kernels, parse_rule, solve, testing
from jaxgls.search.operators import lin_kernighan, or_opt, segment_exchange
from jaxgls.search.operators.costs import Costs, Guidance
from jaxgls.search.operators.scan import Scanner
from jaxgls.search.operators.table import FOR_TOURS
from tests.search.test_operators import move_of, seeds
from tests.support import TSPLIB, compilations, guided, needs_tsplib, random_instance, random_tour, touches_the_depot

TOURS = Language().for_tours()


def shuffled(instance, seed):
    return [(1 + np.random.default_rng(seed).permutation(instance.customers)).tolist()]


def length(matrix, ring):
    return sum(int(matrix[a, b]) for a, b in itertools.pairwise([*ring, ring[0]]))


def or_opt_rings(matrix, near, ring, u):
    for size, step in itertools.product(range(1, or_opt.LONGEST + 1), (1, -1)):
        start = ring.index(u) - (size - 1) * (step < 0)
        if start < 1 or start + size > len(ring):
            continue
        segment, rest = ring[start : start + size], ring[:start] + ring[start + size :]
        before, after = ring[start - 1], ring[(start + size) % len(ring)]
        freed = matrix[before, segment[0]] + matrix[segment[-1], after] - matrix[before, after]
        for v in near[u, : or_opt.BREADTH]:
            if v in rest and freed > min(matrix[u, v], matrix[v, u]):
                place = rest.index(v)
                if v != before:
                    yield rest[: place + 1] + segment[::step] + rest[place + 1 :]
                if v != after:
                    yield rest[: place or None] + segment[::-step] + rest[place or len(rest) :]


def exchanged_rings(matrix, near, ring, u):
    """Of a symmetric matrix."""
    for way in (ring, ring[::-1]):
        way = way[way.index(u) :] + way[: way.index(u)] + [u]
        for v, w in itertools.combinations(range(2, len(way)), 2):
            gain = matrix[u, way[1]] - matrix[u, way[v]]
            is_near = [way[b] in near[way[a], : segment_exchange.BREADTH] for a, b in ((0, v), (v - 1, w))]
            if all(is_near) and gain > 0 and gain + matrix[way[v - 1], way[v]] > matrix[way[v - 1], way[w]]:
                yield [u, *way[v:w], *way[1:v], *way[w:-1]]


def lin_kernighan_rings(matrix, near, ring, u):
    """Of a symmetric matrix. Each path runs from t2 to t1. Node 0 stands at both ends, so it can be t1 and t3."""
    original = {frozenset(edge) for edge in itertools.pairwise([*ring, 0])}

    def deeper(path, depth):
        gain = length(matrix, ring) - length(matrix, path) + matrix[path[-1], path[0]]
        for t3 in near[path[0], : lin_kernighan.BREADTHS[depth]]:
            place = path.index(t3)
            if (
                place > 1
                and (place < len(path) - 1 or t3 == 0)
                and gain > matrix[path[0], t3]
                and {t3, path[place - 1]} in original
            ):
                yield (after := path[:place][::-1] + path[place:])
                yield from deeper(after, depth + 1) if depth + 1 < len(lin_kernighan.BREADTHS) else ()

    for way in (ring, ring[::-1]):
        yield from deeper(way[way.index(u) :] + way[: way.index(u)], 0)


ORACLES = {"lin_kernighan": lin_kernighan_rings, "segment_exchange": exchanged_rings, "or_opt": or_opt_rings}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("operator", FOR_TOURS, ids=lambda operator: operator.name)
def test_moves_gain_what_they_predict_under_penalties_and_are_the_best_by_brute_force(operator, directed):
    kinds = Counter()

    @settings(max_examples=25)
    @given(seeds, st.integers(3, 24))
    @example(596756, 6)
    def check(seed, nodes):
        instance, rng = random_tour(seed, nodes, directed), np.random.default_rng(seed)
        problem, tour = kernels.prepare(instance, routes=shuffled(instance, seed))
        penalties = np.tril(rng.integers(0, 3, (problem.nodes,) * 2), -1)
        plain, weight = problem.distances.reshape(penalties.shape).astype(int), problem.controls.penalty_weight // 8
        matrix, near = plain + weight * (penalties + penalties.T), problem.neighbours.reshape(-1, 16)
        costs = Costs(problem, Guidance(penalties.astype(np.uint8).ravel(), weight, np.float32(0)))
        for u in rng.integers(1, nodes, 12, np.int32):
            ring, move = tour.nodes[:nodes].tolist(), move_of(operator.find, Scanner(True), costs, tour, u)
            tour = kernels.apply_move(problem, tour, move)
            after = tour.nodes[:nodes].tolist()
            assert (sorted(after), after[0], tour.cost) == (list(range(nodes)), 0, length(plain, after))
            assert tour.position[1:nodes].tolist() == np.argsort(after)[1:].tolist()
            assert length(matrix, ring) - length(matrix, after) == move.gain
            if not directed or operator.name == "or_opt":
                rings = [ring, *ORACLES[operator.name](matrix, near, ring, int(u))]
                assert length(matrix, after) == min(length(matrix, other) for other in rings)
            kinds[int(move.swap_count), int(move.swaps[0, 2]) * int(move.swap_count > 0)] += 1

    check()
    assert len(kinds) >= {"lin_kernighan": 4, "segment_exchange": 2 + directed, "or_opt": 3}[operator.name]


def shortest_one_tree(priced, forced=None):
    """With a bonus that makes it take the forced edge, and without that in its length."""
    shifted, bonus = priced - priced.min() + 1 + 1e9, np.zeros(priced.shape)
    if forced:
        bonus[forced] = bonus[forced[::-1]] = 1e9
    np.fill_diagonal(shifted, 0)
    tails, heads = minimum_spanning_tree((shifted - bonus)[1:, 1:]).nonzero()
    return priced[tails + 1, heads + 1].sum() + priced[0, 1 + np.argsort((priced - bonus)[0, 1:])[:2]].sum()


@settings(max_examples=15)
@given(seeds, st.integers(4, 40), st.booleans())
def test_alpha_and_rank_follow_their_definitions(seed, nodes, directed):
    instance = random_tour(seed, nodes, directed)
    problem, tour = kernels.prepare(instance, routes=shuffled(instance, seed))
    features = dict(zip(TOURS.terminal_names, kernels.edge_features(problem, tour, TOURS)[:, :nodes], strict=True))
    matrix, prices = problem.distances.reshape(problem.nodes, -1)[:nodes, :nodes], problem.one_tree.prices[:nodes]
    matrix, edges = np.minimum(matrix, matrix.T), list(itertools.pairwise(tour.nodes[: nodes + 1].tolist()))
    priced = matrix + prices + prices[:, None].astype(float)
    alphas = np.array([shortest_one_tree(priced, edge) for edge in edges]) - shortest_one_tree(priced)
    np.testing.assert_allclose(features["alpha"], alphas * problem.scales.distance, rtol=1e-6)
    ranks = [[1 + min(16, np.sum(np.delete(matrix[end], end) < matrix[edge])) for end in edge] for edge in edges]
    assert features["rank"].tolist() == np.mean(ranks, axis=1).tolist()


def test_the_ascent_bounds_the_shortest_tour_closely_and_its_edges_are_candidates():
    instance = random_tour(0, 100)
    problem, result = kernels.prepare(instance).problem, solve(instance, iterations=500)
    matrix, prices = problem.distances.reshape(120, -1)[:100, :100], problem.one_tree.prices[:100].astype(float)
    bound = (shortest_one_tree(matrix + prices + prices[:, None]) - 2 * prices.sum()) * problem.scales.unit
    assert shortest_one_tree(matrix.astype(float)) * problem.scales.unit < 0.93 * result.cost
    assert 0.975 * result.cost < bound <= result.cost
    ring, near = [0, *result.routes[0], 0], problem.neighbours.reshape(-1, 16)[:, :5]
    assert sum(b in near[a] for a, b in itertools.pairwise(ring)) >= 97


@settings(max_examples=30)
@given(seeds, st.integers(2, 8), st.sampled_from(["plain", "directed", "open", "any matrix", "one spot"]))
def test_a_small_tour_is_one_route_and_the_shortest(seed, nodes, kind):
    rng = np.random.default_rng(seed)
    instance = random_tour(seed, nodes, kind == "directed", open_routes=kind == "open")
    if kind == "any matrix":  # in which going back to node 0 between two others may be shorter
        instance = Instance.from_arrays(matrix=rng.integers(0, 100, (nodes, nodes)) ** 2)
    elif kind == "one spot":
        instance = Instance.from_arrays(100 * rng.integers(0, 2, (nodes, 2)))
    result = solve(instance, "random; weight: 4", iterations=60)
    assert len(result.routes) == 1 and check_solution(instance, result.routes, result.cost).valid
    walks = np.pad(list(itertools.permutations(range(1, nodes))), ((0, 0), (1, 1)))
    assert result.cost == instance.distance(walks[:, :-1], walks[:, 1:]).sum(axis=1).min()


def test_counters_name_its_operators_and_a_perturbation_moves():
    instance = random_tour(1, 100)
    result = solve(instance, iterations=50, max_vehicles=3)
    assert list(result.executed) == ["lin_kernighan", "segment_exchange", "or_opt"] and all(result.executed.values())
    assert result.executed["lin_kernighan"] > 50 * 20 and result.rule == str(parse_rule("tour"))
    scores = evaluate(["tour", "gls", "random"], [instance, random_tour(2, 50)], 50)
    assert scores.costs[0, 0] == result.cost
    assert (scores.descriptors > 0).all() and len(np.unique(scores.descriptors)) == 18
    assert scores.described_by(["decisions"]).shape == (3, 48)


def test_rules_with_and_without_its_terminals_share_one_search_and_functions_may_name_them():
    tours = [random_tour(3, 60)]
    evaluate(["kgls"], tours, 1)
    with compilations() as events:
        costs = evaluate(
            ["alpha * rank - penalty", lambda alpha, rank, penalty: alpha * rank - penalty], tours, 5
        ).costs
    assert not events and costs[0] == costs[1]
    assert parse_rule(lambda length, alpha=2: alpha * length) == parse_rule("2 * length")


def test_other_languages_keep_their_rows_and_may_use_those_names():
    assert len(Language().terminal_names) == 18 and TOURS.terminal_names[18:] == ("rank", "alpha")
    own = Language().with_terminal("alpha", lambda edges: 2 * edges.feature("length"))
    assert parse_rule("alpha", own).language == own
    features = kernels.edge_features(*kernels.prepare(random_tour(0, 9)), parse_rule("alpha + rank", own).language)
    np.testing.assert_array_equal(features[18], 2 * features[0])
    assert features.shape[0] == 20 and features[19, :9].min() >= 1


def test_what_only_tours_have_or_lack_is_refused_by_name():
    routing, tour = random_instance(0, 9), random_tour(0, 9)
    with pytest.raises(InputError, match="reads 'rank', which only tours have"):
        solve(routing, "tour")
    assert "'alpha'" in evaluate(["alpha", "kgls"], [routing], 1, on_error="record").failures[0]
    with pytest.raises(InputError, match="only tours have"):
        kernels.run_lane(*kernels.prepare(routing), kernels.compile_rule("alpha"), 1)
    with pytest.raises(InputError, match="only tours have the terminals rank and alpha, and not all the instances are"):
        jaxgls.train(jaxgls.TrainConfig.preset("tours"), instances=[routing, tour])
    with pytest.raises(InputError, match="families is not 'tours'"):
        jaxgls.train(jaxgls.TrainConfig(initial_rules=["tour"]))
    for search in (lambda **how: solve(tour, **how), lambda **how: evaluate(["gls"], [tour], **how)):
        with pytest.raises(InputError, match="is a tour, and the strategy 'population'"):
            search(strategy="population")


def test_pieces_of_a_large_tour_keep_it_whole_and_shorten_it():
    instance = Instance.from_arrays(np.random.default_rng(0).random((900, 2)))
    result = solve(instance, work=1500, strategy="subproblems")
    assert len(result.routes) == 1 and check_solution(instance, result.routes, result.cost).valid
    assert result.cost < 0.75 * 900**0.5 < result.initial_cost


def test_a_study_trains_on_a_users_tours_and_tries_its_rules_on_generated_ones(tmp_path, without_figures):
    keys = {"terminals": ("alpha", "rank", "penalty"), "population": 6, "generations": 2, "iterations": 2}
    config, tours = jaxgls.TrainConfig(customers=9, **keys), [random_tour(seed, 30) for seed in range(6)]
    trained = jaxgls.train(config, tmp_path / "run", tours)
    assert "generated" in trained.compared_on and parse_rule(tmp_path / "run" / "best.rule") == trained.best_rule
    assert jaxgls.train(config, tmp_path / "run", tours).best_rule == trained.best_rule
    study = jaxgls.StudyConfig(2, methods=("gpgls", "bn-adaptive"), train=config, monitor=(12,), instances=tours)
    jaxgls.run_study(study, tmp_path / "study")
    assert "12 customers" in jaxgls.write_report(tmp_path / "study").read_text()
    assert "-tour1-" in next((tmp_path / "study" / "transfer").glob("*.costs.csv")).read_text()


@needs_tsplib
@pytest.mark.parametrize(
    ("name", "optimum"), [("ulysses22", 7013), ("bayg29", 1610), ("att48", 10628), ("gr48", 5046), ("brazil58", 25395)]
)
def test_the_optima_of_tsplib_are_found(name, optimum):
    assert solve(jaxgls.read_instance(TSPLIB / f"{name}.tsp"), iterations=300).cost == optimum


@pytest.mark.parametrize(("dummy", "gap"), [(0, 0), (1, 0), (1, 10**6)])
def test_a_dummy_node_near_to_all_others_leaves_their_distances_whole(dummy, gap):
    """That poses the shortest path. Here it runs along a line, perhaps in three groups that are far apart."""
    places = np.random.default_rng(0).permutation(np.arange(30) * 100 + np.arange(30) // 10 * gap)
    matrix = np.pad(np.abs(places[:, None] - places), (1, 0), constant_values=dummy)
    assert solve(Instance.from_arrays(matrix=matrix), iterations=100).cost == np.ptp(places) + 2 * dummy


def test_the_terminals_of_tours_combine_with_a_users_and_pass_the_checks_of_variation():
    own, ranked = guided(touches_the_depot), parse_rule("rank")
    for edge, weight in ((own, ranked), (ranked, own)):
        assert parse_rule(str(rule := edge.with_trees({"weight": weight})), rule.language) == rule
    assert len(kernels.compile_rules([own, ranked], random_tour(0, 9)).length) == 2
    testing.check_mutation(
        lambda rng, rule, variation: variation.mutate(rng, rule), config=jaxgls.TrainConfig.preset("tours"), examples=20
    )


def test_a_study_that_could_not_monitor_an_arm_is_refused_before_it_trains(tmp_path):
    study = jaxgls.StudyConfig(arms={"a": {"method": "gpgls", "families": "tours", "terminals": ("alpha", "penalty")}})
    with pytest.raises(InputError, match="only tours have the terminals"):
        jaxgls.run_study(study, tmp_path)
