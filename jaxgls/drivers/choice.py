"""Choosing a driver."""

import jax

from jaxgls.checks import checked_choice, wrong_type
from jaxgls.drivers.batched import Batched
from jaxgls.drivers.fused import Fused
from jaxgls.drivers.jobs import Driver
from jaxgls.runtime import start_jax

DRIVERS = {"fused": Fused, "batched": Batched}

DriverLike = Driver | str | None


def default_driver() -> str:
    start_jax()
    return "fused" if jax.default_backend() == "cpu" else "batched"


def has_cpu() -> bool:
    """`JAX_PLATFORMS` can leave it out."""
    start_jax()
    try:
        return bool(jax.local_devices(backend="cpu"))
    except RuntimeError:
        return False


def get_driver(driver: DriverLike = None) -> Driver:
    """A driver by name. With none given: `batched` if JAX sees an accelerator, and `fused` if not."""
    if driver is None or isinstance(driver, str):
        return DRIVERS[checked_choice("driver", default_driver() if driver is None else driver, DRIVERS)]()
    if isinstance(driver, type) or not callable(getattr(driver, "run", None)):
        raise wrong_type("driver", "'fused', 'batched', or a driver such as jaxgls.Fused()", driver)
    return driver
