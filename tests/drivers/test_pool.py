from types import SimpleNamespace

import jax
import pytest

from jaxgls import Batched, InputError, TrainConfig, evaluate, kernels
from jaxgls.drivers.gpu import pool_kernels, pool_size
from jaxgls.drivers.gpu.pool_size import CompiledPool, PoolPlan, Shape, fitted_pool, pool_shapes
from jaxgls.drivers.starts import size_in_bytes
from jaxgls.rules.language import STANDARD
from jaxgls.rules.tiers import Extent
from tests.support import random_instance

SHAPE = Shape.of(STANDARD, kernels.prepare(random_instance(0, 200)))


def test_the_kernels_of_a_pool_lower_for_cuda_and_reuse_its_memory():
    pool, entrants = pool_shapes(SHAPE, Extent(), 16), pool_size._entrants(SHAPE, 4)
    library = pool_size._stacked(SHAPE.prepared, 2)
    for kernel, *arguments in (
        (pool_kernels.admit, True, pool, library, entrants.instances, entrants),
        (pool_kernels.run_rounds, STANDARD, Extent(), "cuda", pool, library.problem),
        (pool_kernels.release, pool, entrants.instances),
    ):
        module = kernel.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
        assert "callback" not in module
        reused = module.count("tf.aliasing_output") + module.count("jax.buffer_donor")
        assert reused >= len(jax.tree.leaves(pool._replace(tally=None)))


@pytest.mark.parametrize(
    ("searches", "megabytes", "compiled"),
    [(16, 1000, [16]), (512, 1000, [512]), (512, 100, [512, 64]), (512, 20, [128, 8]), (2**20, 10**6, [32768])],
)
def test_the_pool_is_the_largest_whose_compiled_kernels_fit(monkeypatch, searches, megabytes, compiled):
    sizes = []
    assert 0.1e6 < size_in_bytes(pool_shapes(SHAPE, Extent(), 1)) < 0.15e6

    def needing_a_megabyte_a_lane(shape, extent, lanes, rows, device):
        sizes.append(lanes)
        return CompiledPool(lanes, rows, {}, rows * size_in_bytes(shape.prepared) + lanes * 10**6)

    monkeypatch.setattr(pool_size, "_compiled", needing_a_megabyte_a_lane)
    chosen = fitted_pool(PoolPlan(SHAPE, Extent(), searches, megabytes * 10**6), jax.devices()[0])
    assert (sizes, chosen.lanes) == (compiled, compiled[-1])
    with pytest.raises(InputError, match=r"one lane of 240 nodes needs 1,2\d\d,\d+ bytes"):
        fitted_pool(PoolPlan(SHAPE, Extent(), searches, 10**6), jax.devices()[0])


@pytest.mark.parametrize(("stated", "taken"), [(None, 2**30), ({"bytes_limit": 0}, 2**30), ({"bytes_limit": 8}, 4)])
def test_a_device_that_states_no_limit_gets_a_gigabyte(stated, taken):
    assert pool_size.default_memory(SimpleNamespace(memory_stats=lambda: stated)) == taken


def test_a_budget_too_small_for_a_lane_is_refused():
    with pytest.raises(InputError, match="the memory budget is 1,000"):
        evaluate(["kgls"], [random_instance(0, 20)], 2, Batched(memory=1000))


def test_the_practical_preset_needs_one_shape_of_pool():
    config, gpu = TrainConfig.preset("practical"), type("Gpu", (), {"platform": "gpu"})()
    calls = [(config.population + 1) * config.batch_size, 500, *config.race.round_searches, 1080]
    assert len({pool_size.wanted_lanes(searches, gpu, "kind") for searches in calls}) == 1
