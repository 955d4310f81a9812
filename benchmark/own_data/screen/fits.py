"""The small least-squares fits by which the screen tells whether one column determines another."""

import numpy as np

from ....datasets.core.panel import Array

# A column determines another if it leaves less than this share of the variance that was unexplained.
DETERMINED = 0.02


def squared_error(design: Array, target: Array) -> float:
    """The sum of squared residuals. The `design` [rows, columns] may have columns that repeat each other."""
    gram = design.T @ design
    scales = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    slopes, *_ = np.linalg.lstsq(gram / np.outer(scales, scales), design.T @ target / scales)
    return float(np.square(target - design @ (slopes / scales)).sum())
