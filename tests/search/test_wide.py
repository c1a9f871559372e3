import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxgls.search import pending
from jaxgls.search.bits import as_words, bits_before

flags = st.sets(st.integers(1, 99), max_size=12) | st.sets(st.integers(1, 99), min_size=40)
upcoming = jax.jit(pending.upcoming, static_argnums=2)


def words_of(members):
    return as_words(np.isin(np.arange(100), list(members)))


@given(flags)
def test_bits_before_is_a_running_sum(members):
    expected = [sum(member < index for member in members) for index in range(129)]
    assert bits_before(words_of(members), np.arange(129, dtype=np.int32)).tolist() == expected


@given(flags, st.integers(0, 99))
def test_upcoming_customers_follow_the_previous_one_and_go_round(members, previous):
    expected = sorted(members, key=lambda member: (member <= previous, member)) + [0] * 7
    assert upcoming(words_of(members), np.int32(previous), 7).tolist() == expected[:7]
