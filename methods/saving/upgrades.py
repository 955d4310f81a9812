"""Upgrading a method that an earlier release saved, by adding the attributes that the current code reads.

An upgraded method predicts what it did, and can be saved again. A second upgrade changes nothing.
"""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.base import Method
from ..gformula.residual_noise import ResidualNoise
from .first_networks import IndependentNoise, OneHorizonContrasts, PlanRegressions


def upgrade(method: Method, class_id: str) -> None:
    state = vars(method)
    state.setdefault("_rules", ())
    state["_columns"].setdefault("initial outcomes", ())
    if class_id in _UPGRADES:
        _UPGRADES[class_id](method)


def _upgrade_ha(method: Method) -> None:
    if _has_one_horizon(method):
        _declare_one_horizon(method)


def _upgrade_gt(method: Method) -> None:
    if _has_one_horizon(method):
        state = vars(method)
        state["network"] = PlanRegressions(state.pop("networks"))
        _declare_one_horizon(method)


def _upgrade_dr_learner(method: Method) -> None:
    if _has_one_horizon(method):
        state = vars(method)
        state["network"] = OneHorizonContrasts(state["network"], method.horizon)
        _declare_one_horizon(method)


def _has_one_horizon(method: Method) -> bool:
    """Whether this is a fit of revision 1, which learned one horizon, that is not yet declared as such.

    `_declare_one_horizon` turns `all_horizons` off, so a second upgrade changes nothing.
    """
    return method.log.diagnostics.get("revision", 1) == 1 and method.supports.all_horizons


def _declare_one_horizon(method: Method) -> None:
    vars(method)["supports"] = replace(method.supports, all_horizons=False)


def _upgrade_gnet(method: Method) -> None:
    state = vars(method)
    state.setdefault("trajectories", None)
    if "_multiple" not in state:  # The first revision's search for the best plan takes every sample.
        state.update(_multiple=1, _shared_plans=0, _search_samples=sys.maxsize)
    if "residuals" in state:
        noise = ResidualNoise if state.pop("_spreads", False) else IndependentNoise
        state["noise"] = noise(state.pop("residuals"), state.pop("binary"), state.pop("_noise_seed"))


def _upgrade_deepblip_rollout(method: Method) -> None:
    state = vars(method)
    if "_multiple" not in state:
        state.update(_multiple=1, _shared_plans=0)
    state.setdefault("rule_weights", np.full(2, 0.5))


_UPGRADES: dict[str, Callable[[Method], None]] = {
    "ha.HistoryAdjusted": _upgrade_ha,
    "gt.GTransformer": _upgrade_gt,
    "dr_learner.DRLearner": _upgrade_dr_learner,
    "ivw_dr.IVWDRLearner": _upgrade_dr_learner,
    "gnet.GNet": _upgrade_gnet,
    "gnet.OurGNet": _upgrade_gnet,
    "deepblip_rollout.DeepBlipRollout": _upgrade_deepblip_rollout,
}
