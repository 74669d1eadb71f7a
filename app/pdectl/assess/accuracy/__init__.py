"""The error of the objective, by the dual-weighted residual. docs/accuracy.md has the method."""

from pdectl.assess.accuracy.estimate import EdgeErrors, Estimate
from pdectl.assess.accuracy.estimator import Estimator

__all__ = ["EdgeErrors", "Estimate", "Estimator"]
