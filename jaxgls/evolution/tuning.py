"""The place where earlier releases' manuals had `Tuning`."""

from jaxgls.training.tuning import Tuning

__all__ = ["Tuning"]
