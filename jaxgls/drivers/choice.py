"""Choosing a driver."""

import jax

from jaxgls.drivers.batched import Batched
from jaxgls.drivers.fused import Fused
from jaxgls.drivers.jobs import Driver
from jaxgls.errors import unknown

DRIVERS = {"fused": Fused, "batched": Batched}

DriverLike = Driver | str | None


def get_driver(driver: DriverLike = None) -> Driver:
    """A driver by name. With none given: `batched` if JAX sees an accelerator, and `fused` if not."""
    if driver is None:
        driver = "fused" if jax.default_backend() == "cpu" else "batched"
    if not isinstance(driver, str):
        return driver
    if driver not in DRIVERS:
        raise unknown("driver", driver, DRIVERS)
    return DRIVERS[driver]()
