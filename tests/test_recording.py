from itertools import pairwise

import numpy as np
import pytest
from PIL import Image

import jaxgls
from jaxgls import InputError, SearchSettings, decision_vectors, kernels, niching, record
from tests.support import EVERY_TERMINAL, NET_TWINS, NETS, random_instance

INSTANCE = random_instance(3, 60, 8)
NAMES = jaxgls.Language().terminal_names


def edges_of(routes):
    return {frozenset(edge) for route in routes for edge in pairwise([0, *route, 0])}


@pytest.mark.parametrize("budget", [{"iterations": 40}, {"work": 25}, {"iterations": 0}])
@pytest.mark.parametrize("rule", ["kgls", EVERY_TERMINAL], ids=["kgls", "every"])
def test_a_recording_is_the_same_search_and_its_tables_add_up(rule, budget):
    recording, solved = record(INSTANCE, rule, **budget), jaxgls.solve(INSTANCE, rule, **budget)
    for name in ("cost", "routes", "initial_cost", "iterations", "evaluated", "executed", "rule", "strategy"):
        assert getattr(recording.result, name) == getattr(solved, name)
    table, penalties, descent = recording.iterations, recording.penalties, jaxgls.solve(INSTANCE, iterations=0)
    assert table["iteration"].tolist() == list(range(1, solved.iterations + 1))
    assert {name: table[name].sum() + first for name, first in descent.executed.items()} == solved.executed
    assert (table["penalties"].sum(), table["guided_moves"].sum()) == (len(penalties), penalties["moves"].sum())
    before = [descent.cost, *table["current_cost"]][:-1]
    assert table["current_cost"].tolist() == np.where(table["accepted"], table["cost"], before).tolist()
    lowest = np.minimum.accumulate([descent.cost, *table["cost"]])
    assert (table["best_cost"].tolist(), lowest[-1]) == (lowest[1:].tolist(), solved.cost)
    assert table["new_best"].tolist() == (np.diff(lowest) < 0).tolist()


def test_each_penalty_has_its_edge_and_the_terminals_that_gave_its_utility():
    settings = SearchSettings(penalty_decay=0)
    recording = record(INSTANCE, "gls", iterations=30, settings=settings)
    table, counts = recording.penalties, {}
    for row in table.itertuples():
        edge = frozenset((row.from_node, row.to_node))
        assert edge in edges_of(recording.routes(row.iteration - 1))
        assert row.penalty == counts.get(edge, 0)
        counts[edge] = row.penalty + 1
    np.testing.assert_allclose(table["utility"], table["length"] / (1 + table["penalty"]), 1e-6)
    assert (table["phase"] == (table["iteration"] - 1) % 3).all() and 0 < (table["moves"] > 0).mean() < 1
    assert (recording.iterations["guided_moves"] <= settings.moves + 1).all()

    first, lengths = table.iloc[0], INSTANCE.distance(table["from_node"], table["to_node"])
    assert lengths[0] == max(INSTANCE.distance(*edge) for edge in edges_of(recording.routes(0)))
    np.testing.assert_allclose(table["length"] / lengths, first["length"] / lengths[0], 1e-5)
    problem, tour = kernels.prepare(INSTANCE, routes=recording.routes(0))
    (edge,) = np.flatnonzero((tour.nodes[:-1] == first["from_node"]) & (tour.nodes[1:] == first["to_node"]))
    for name in ("demand", "load", "border", "depot"):  # the rule reads none of them
        assert first[name] == pytest.approx(kernels.edge_features(problem, tour)[NAMES.index(name), edge])


def test_a_time_limit_leaves_out_the_iteration_that_it_cuts_short():
    recording = record(INSTANCE, time_limit=0.05)
    assert len(recording.iterations) == recording.result.iterations
    nothing = record(INSTANCE, time_limit=0)
    assert (len(nothing.iterations), len(nothing.penalties), "width" in nothing.penalties) == (0, 0, True)


def test_solve_animates_and_explain_shows_the_picks_beside_those_of_kgls(cli, tmp_path):
    jaxgls.write_instance(path := tmp_path / "a.vrp", INSTANCE)
    code, out, _ = cli("solve", path, "--iterations", 5, "--animation", tmp_path / "a.gif")
    assert (code, out) == cli("solve", path, "--iterations", 5)[:2]
    with Image.open(tmp_path / "a.gif") as animation:
        assert animation.n_frames == 6
    assert "must end in .gif" in cli("solve", path, "--animation", tmp_path / "a.mp4")[2]
    assert "single search" in cli("solve", path, "--animation", tmp_path / "a.gif", "--strategy", "population")[2]

    code, out, _ = cli(
        "explain", "1 - 99 * depot - penalty", "--instance", path, "--iterations", 20, "--picks", tmp_path / "p.png"
    )
    ours, usual = next(map(float, line.split()[-2:]) for line in out.splitlines() if line.startswith("mean depot"))
    assert (code, (tmp_path / "p.png").exists()) == (0, True)
    assert ours < usual == round(record(INSTANCE, "kgls", iterations=20).penalties["depot"].mean(), 2)


def test_decision_vectors_tell_rules_apart_by_what_they_pick():
    rules = ["kgls", "length", "gls", "abs(2 * length) / (1 + penalty); weight: 2", f"-({jaxgls.parse_rule('kgls')})"]
    kgls, length, gls, alike, opposite = vectors = decision_vectors(rules)
    assert (vectors.shape, kgls.max(), gls.tolist()) == ((5, 48), 0, alike.tolist())
    assert (length != gls).mean() > 0.25
    assert np.median(opposite) == 1
    np.testing.assert_array_equal(*(decision_vectors(some, [INSTANCE]) for some in (NETS, NET_TWINS)))
    with pytest.raises(InputError, match="at least one instance"):
        decision_vectors(rules, [])


def test_niching_takes_decision_vectors_as_descriptors():
    trainer = jaxgls.Trainer(jaxgls.TrainConfig(method=niching.Method(descriptors=["decisions"]), population=10))
    rules = trainer.ask()
    trainer.tell_scores(jaxgls.evaluate(rules, [INSTANCE], 1))
    np.testing.assert_array_equal(trainer.latest.descriptors, decision_vectors(rules))
