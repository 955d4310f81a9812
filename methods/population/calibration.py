"""How well the propensities of a binary treatment match the rates at which it was given."""

from typing import NamedTuple

import numpy as np
import torch

from ...datasets.core.panel import Array
from ..nuisances.classifiers import CALIBRATION_BINS, calibration_error


class Calibration(NamedTuple):
    error: float
    chance_error: float  # the error that right propensities would show


def calibration_of(propensities: Array, given: Array) -> Calibration:
    variance = np.mean(propensities * (1 - propensities))
    return Calibration(
        error=calibration_error(torch.tensor(propensities), torch.tensor(given)),
        chance_error=float(np.sqrt(2 / np.pi * CALIBRATION_BINS * variance / len(given))),
    )
