import jax
import pytest

from jaxgls import JaxglsWarning
from jaxgls.runtime import ONE_KERNEL_OPTION, configure_xla, with_one_kernel_flag

EXTRA = "--xla_backend_extra_options="


@pytest.mark.parametrize(
    ("theirs", "merged"),
    [
        ("", f"{EXTRA}{ONE_KERNEL_OPTION}"),
        ("--xla_a=1", f"--xla_a=1 {EXTRA}{ONE_KERNEL_OPTION}"),
        (f"{EXTRA}b=2 --xla_a=1", f"{EXTRA}{ONE_KERNEL_OPTION},b=2 --xla_a=1"),
        (f"{EXTRA}xla_cpu_small_while_loop_byte_threshold=5",) * 2,
    ],
)
def test_the_users_flags_are_kept(theirs, merged):
    assert with_one_kernel_flag(theirs) == merged


def test_a_backend_that_started_without_the_flag_is_a_warning(monkeypatch):
    jax.devices()
    monkeypatch.setenv("XLA_FLAGS", "")
    with pytest.warns(JaxglsWarning, match="Import jaxgls first"):
        configure_xla()
