import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgls.search import pending
from jaxgls.search.bits import as_words, queue_of
from jaxgls.search.operators import cross_exchange, lin_kernighan, relocation_chain
from jaxgls.search.operators.scan import Rare
from jaxgls.search.operators.table import FOR_ROUTES
from jaxgls.search.wide.width import NARROW, WIDE
from jaxgls.xla.flat_gathers import own_row

flags = st.sets(st.integers(1, 99), max_size=12) | st.sets(st.integers(1, 99), min_size=40)
upcoming, pop = jax.jit(pending.upcoming, static_argnums=2), jax.jit(pending.pop)


def words_of(members):
    return as_words(np.isin(np.arange(100), list(members)))


@given(flags)
def test_a_queue_knows_each_flags_rank_and_each_ranks_flag(members):
    queue = queue_of(words_of(members))
    assert queue.ranks().tolist() == [sum(member < index for member in members) for index in range(128)]
    assert queue.indices(np.arange(100, dtype=np.int32))[: queue.length].tolist() == sorted(members)


def test_each_candidate_of_nested_tiles_gets_its_own_row_in_every_lane():
    tables = np.arange(2 * 3 * 4).reshape(2, 3, 4)

    def in_lane(table):
        return jax.vmap(lambda i: jax.vmap(lambda j: own_row(own_row(table, i), j) + 100 * j)(np.arange(4)))(
            np.arange(3)
        )

    np.testing.assert_array_equal(jax.vmap(in_lane)(tables), tables + 100 * np.arange(4))


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_an_inner_queue_holds_all_that_one_candidate_can_need(width):
    """Or that candidate would wait for ever."""
    needs = {
        Rare.THIRD_STEP: lin_kernighan.BREADTHS[1] + 1,
        Rare.SEGMENTS: cross_exchange.OWN_SIZES * cross_exchange.OTHER_SIZES,
        Rare.CLOSING_SECOND: 2 * relocation_chain.WINDOWS[0],
        Rare.OPENING_SECOND: 2 * relocation_chain.WINDOWS[0],
        Rare.CLOSING_THIRD: 2 * relocation_chain.WINDOWS[1],
    }
    assert {operator.queue for operator in FOR_ROUTES} == set(Rare) - set(needs) <= set(dict(width.served))
    assert all(served >= needs.get(part, 1) for part, served in width.served)


@given(flags, st.integers(0, 99))
def test_upcoming_customers_follow_the_previous_one_and_go_round(members, previous):
    expected = sorted(members, key=lambda member: (member <= previous, member)) + [0] * 7
    assert upcoming(words_of(members), np.int32(previous), 7).tolist() == expected[:7]
    customer, left = pop(words_of(members), np.int32(previous))
    assert (customer, left.tolist()) == (expected[0], words_of(members - {expected[0]}).tolist())
