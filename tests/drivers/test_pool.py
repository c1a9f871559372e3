import re

import jax
import numpy as np
import pytest

from jaxgls import Batched, InputError, TrainConfig, evaluate, kernels
from jaxgls.drivers.gpu import lane_pool, pool_size
from jaxgls.drivers.gpu.pool_size import CompiledPool, fitted_kernels, pool_shapes, size_in_bytes
from jaxgls.rules.language import STANDARD
from jaxgls.rules.tiers import Extent
from jaxgls.search.lane import LaneOptions
from tests.support import random_instance

LANES = 64


def library_of():
    return jax.tree.map(lambda leaf: leaf[None], kernels.prepare(random_instance(0, 200)))


def for_cuda(kernel, *arguments):
    exported = jax.export.export(kernel, platforms=["cuda"])(*arguments)
    assert "callback" not in exported.mlir_module()
    return exported.mlir_module()


def test_the_kernels_around_a_round_lower_for_cuda_and_donate_the_pool():
    library, slots = library_of(), np.zeros(4, np.int32)
    pool = pool_shapes(STANDARD, Extent(), LANES, library)
    for_cuda(lane_pool.empty_pool, True, LANES, library, kernels.compile_rule("kgls"))
    for_cuda(lane_pool.status, pool)
    entrants = lane_pool.Entrants(slots, kernels.compile_rules(["gls"] * 4), LaneOptions(slots, slots, slots))
    for call in ((lane_pool.admit, True, pool, library, slots, entrants), (lane_pool.release, pool, slots)):
        assert re.search("tf.aliasing_output|jax.buffer_donor", for_cuda(*call))


@pytest.mark.parametrize(
    ("searches", "megabytes", "compiled"),
    [(3, 1000, [16]), (500, 1000, [512]), (500, 100, [512, 64]), (500, 20, [128, 16]), (10**6, 10**6, [32768])],
)
def test_the_pool_is_the_largest_whose_compiled_kernels_fit(monkeypatch, searches, megabytes, compiled):
    library, sizes = library_of(), []
    assert 0.1e6 < size_in_bytes(pool_shapes(STANDARD, Extent(), 1, library)) < 0.15e6

    def needing_a_megabyte_a_lane(language, depth, lanes, *_):
        sizes.append(lanes)
        return CompiledPool(lanes, None, None, None, size_in_bytes(library) + lanes * 10**6)

    monkeypatch.setattr(pool_size, "_compiled", needing_a_megabyte_a_lane)
    chosen = fitted_kernels(STANDARD, 8, library, jax.devices()[0], searches, megabytes * 10**6, "a")
    assert (sizes, chosen.lanes) == (compiled, compiled[-1])
    with pytest.raises(InputError, match=r"one lane of a needs 1,2\d\d,\d+ bytes"):
        fitted_kernels(STANDARD, 8, library, jax.devices()[0], searches, 10**6, "a")


def test_a_budget_too_small_for_a_lane_is_refused():
    with pytest.raises(InputError, match="the memory budget is 1,000"):
        evaluate(["kgls"], [random_instance(0, 20)], 2, Batched(memory=1000))


def test_the_practical_preset_needs_one_shape_of_pool():
    config, gpu, shapes = TrainConfig.preset("practical"), type("Gpu", (), {"platform": "gpu"})(), set()
    calls = [(config.batch_size, (config.population + 1) * config.batch_size), (config.batch_size, 500)]
    calls += [*zip(config.race.batch_sizes, config.race.round_searches, strict=True), (540, 1080)]
    prepared = kernels.prepare(random_instance(0, 200))
    for instances, searches in calls:
        lanes = pool_size.wanted_lanes(searches, gpu, "kind")
        shapes.add((lanes, pool_size.padded_library([prepared] * instances, lanes, 10**10).problem.distances.shape))
    assert len(shapes) == 1
