"""Starts that are kept from one call to the next."""

import pytest

from jaxgls import SearchSettings, Watch, evaluate
from jaxgls.drivers import starts
from tests.support import random_instance

INSTANCES = [random_instance(seed, 30) for seed in range(6)]


@pytest.fixture(autouse=True)
def made(monkeypatch):
    """Lists the instances whose starts are made."""
    instances, make_start = [], starts.make_start
    monkeypatch.setattr(starts, "_kept", starts._KeptStarts())
    monkeypatch.setattr(starts, "make_start", lambda one, settings: instances.append(one) or make_start(one, settings))
    return instances


def test_a_later_call_gives_the_same_from_the_kept_starts(made):
    first, again = (evaluate(["random"], INSTANCES, 10, "fused", settings=SearchSettings(seed=seed)) for seed in (5, 5))
    other_seed = evaluate(["random"], [random_instance(0, 30)], 10, "fused", settings=SearchSettings(seed=6))
    assert len(made) == len(INSTANCES)
    assert first.evaluated.tolist() == again.evaluated.tolist()
    assert first.evaluated[0, 0].tolist() != other_seed.evaluated[0, 0].tolist()


def test_other_settings_get_starts_of_their_own(made):
    for settings in (SearchSettings(), SearchSettings(focus=3)):
        evaluate(["kgls"], INSTANCES[:1], 1, "fused", settings=settings)
    assert len(made) == 2


def test_a_time_limit_pays_for_a_new_start(made):
    for limit in ({"iterations": 1}, {"time_limit": 0.001}):
        evaluate(["kgls"], INSTANCES[:1], driver="fused", **limit)
    assert len(made) == 2


def test_kept_starts_stay_within_their_memory(monkeypatch):
    monkeypatch.setattr(starts, "KEPT_BYTES", 200_000)
    evaluate(["kgls"], INSTANCES, 1, "fused")
    held = [starts.size_in_bytes(start.prepared) for start in starts._kept._starts.values()]
    assert (len(held), sum(held)) == (2, starts._kept.bytes)


@pytest.mark.filterwarnings("ignore:the Watch's stop")
def test_a_descent_that_was_stopped_is_not_kept(monkeypatch):
    watch = Watch()
    watch.stop.set()
    evaluate(["kgls", "gls"], INSTANCES, 5, "fused", watch=watch)
    after_stop = evaluate(["kgls"], INSTANCES, 5, "fused")
    monkeypatch.setattr(starts, "_kept", starts._KeptStarts())
    assert after_stop.evaluated.tolist() == evaluate(["kgls"], INSTANCES, 5, "fused").evaluated.tolist()
