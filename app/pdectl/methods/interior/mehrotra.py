"""Mehrotra's predictor and corrector, which choose μ from how far a step to μ = 0 would get."""

from __future__ import annotations

import numpy as np

from pdectl.methods.constants import (
    ALONE,
    CLEAR_WAY,
    CORRECTOR,
    FASTEST,
    FASTEST_IF_CLEAR,
    HOLD,
    PREDICTOR,
)
from pdectl.methods.interior.central_path import CentralPath, Direction


def predict_and_correct(
    path: CentralPath, allowed: float, *, convex: bool, trusted: bool = True
) -> Direction:
    """The step of the path's system, whose error causes a KKT residual of at most ``allowed``.

    ``convex``: the last step needed no regularisation. ``trusted``: nor was it cut short.
    """
    barrier = path.barrier()
    if not barrier:
        return path.direction(0.0, path.changes(0.0), None, ALONE, allowed)
    predictor = path.direction(0.0, path.changes(0.0), None, PREDICTOR)
    if not predictor.converged:
        return predictor
    reach = path.farthest(predictor)
    fastest = FASTEST_IF_CLEAR if reach == 1 and path.longest(predictor) > CLEAR_WAY else FASTEST
    target = barrier * float(np.clip((path.barrier(predictor, reach) / barrier) ** 3, fastest, 1))
    # The second-order term describes the full step, so a short one gets less of it.
    share = min(1.0, 2 * reach)
    if not path.program.model.quadratic:
        # A nonlinear problem's μ never rises, and falls only once its barrier problem is solved.
        target = max(target, path.imbalance(predictor.step, convex=convex))
        target = max(target, HOLD * path.target * (not trusted))
        target = path.target if target > 0.5 * path.target else target
        share *= convex and target < path.target
    changes = path.changes(target, predictor, share)
    return path.direction(target, changes, predictor, CORRECTOR, allowed)
