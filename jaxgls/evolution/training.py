"""The place where earlier releases' manuals had `Training`."""

from jaxgls.training.runner import Training

__all__ = ["Training"]
