"""Feature maps of one step's treatments (the paper's phi): [..., treatments] -> [..., features]."""

from collections.abc import Callable

import numpy as np

from ...datasets.core.errors import InputError, unknown
from ...datasets.core.panel import Array

FeatureMap = Callable[[Array], Array]


def identity(treatments: Array) -> Array:
    return treatments


def interactions(treatments: Array) -> Array:
    """The treatments, then the product of each pair."""
    first, second = np.triu_indices(treatments.shape[-1], k=1)
    return np.concatenate([treatments, treatments[..., first] * treatments[..., second]], axis=-1)


FEATURE_MAPS: dict[str, FeatureMap] = {"identity": identity, "interactions": interactions}


def apply_features(feature_map: str | FeatureMap, treatments: Array) -> Array:
    """The features of `treatments` under a map given by name or as a function of [rows, treatments]."""
    if isinstance(feature_map, str):
        if feature_map not in FEATURE_MAPS:
            raise unknown("feature map", feature_map, FEATURE_MAPS)
        feature_map = FEATURE_MAPS[feature_map]
    rows = treatments.reshape(-1, treatments.shape[-1])
    features = np.asarray(feature_map(rows), dtype=np.float64)
    has_right_shape = features.ndim == 2 and len(features) == len(rows) and features.size > 0
    if not has_right_shape or not np.isfinite(features).all():
        raise InputError(
            "A feature map must turn [rows, treatments] into finite [rows, features], also where every "
            f"treatment is 0. For {rows.shape} it gave {features.shape}, or a value that is not finite."
        )
    return features.reshape(*treatments.shape[:-1], -1)
