"""What a method refuses in its input, before anything trains."""

from numbers import Integral

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Panel
from ...datasets.core.rules import Rule
from ...datasets.core.situation import ColumnRoles
from ..planning.plans import MAX_COMBINED_TREATMENTS
from .declared import Supports


def check_fit(method: str, supports: Supports, train: Panel, val: Panel, horizon: int) -> None:
    if not isinstance(horizon, Integral) or horizon < 0:
        raise InputError(f"The horizon must be a whole number, 0 or more, not {horizon!r}.")
    check_columns(val, column_names(train))
    if train.outcome_kind not in supports.outcome_kinds:
        raise InputError(
            f"{method} cannot handle an outcome of the kind '{train.outcome_kind}'. Use the method ice."
        )
    if supports.partial_windows:
        _require_steps(train, horizon)
    else:
        require_windows(train, horizon, "training")
        require_windows(val, horizon, "validation")
    given = train.treatments[train.usable if supports.partial_windows else train.measured]
    for name, values, binary in zip(train.treatment_names, given.T, train.binary & val.binary, strict=True):
        if (values == values[0]).all():
            raise InputError(
                f"'{name}' is {values[0]:g} at every training step, so its effect cannot be learned. "
                "Use more patients or weaker confounding, or drop it."
            )
        if not binary and not supports.continuous_treatments:
            raise InputError(
                f"{method} needs treatments that are 0 or 1, and '{name}' is not. "
                "Code it as 0 or 1, or use a method for continuous treatments, such as deepblip."
            )
    if not supports.continuous_treatments and given.shape[1] > MAX_COMBINED_TREATMENTS:
        raise InputError(
            f"{method} classifies combinations of treatments, so it takes at most "
            f"{MAX_COMBINED_TREATMENTS} treatments, not {given.shape[1]}. Drop some, or use deepblip."
        )


def check_rule(method: str, supports: Supports, rule: Rule, names: ColumnRoles, horizon: int) -> None:
    if not supports.rules:
        raise InputError(
            f"{method} cannot follow a rule such as '{rule}'. Use ice, neural_ice, gt, gnet or "
            "deepblip_rollout."
        )
    if "observed" in rule.reads(names, horizon) and not supports.observed_rules:
        raise InputError(
            f"{method} has no model of the treatments, so it cannot follow '{rule}', which reads the "
            "observed one. Use ice, neural_ice or gt."
        )


def require_windows(panel: Panel, horizon: int, part: str, patients: int = 1) -> None:
    """Refuse a panel in which fewer than `patients` patients have a complete window."""
    found = int(panel.windows(horizon).any(axis=1).sum())
    if found < patients:
        raise InputError(
            f"Tau {horizon} needs {patients} or more {part} patients with {horizon + 1} steps, and there are "
            f"{found} (the longest has {panel.lengths.max()}). Choose a smaller tau, or use more patients."
        )


def _require_steps(train: Panel, horizon: int) -> None:
    if not train.measured.any() or (horizon and not train.continues.any()):
        needed = "a known outcome and two steps in a row" if horizon else "a known outcome"
        raise InputError(
            f"Tau {horizon} needs training patients with {needed}, and there are none. "
            "Choose a smaller tau, or use more patients."
        )


def column_names(panel: Panel) -> dict[str, tuple[str, ...]]:
    return {
        "static features": panel.static_names,
        "covariates": panel.covariate_names,
        "treatments": panel.treatment_names,
        "initial outcomes": () if panel.initial_outcomes is None else (panel.outcome_name,),
    }


def check_columns(panel: Panel, expected: dict[str, tuple[str, ...]]) -> None:
    for kind, names in column_names(panel).items():
        fitted = expected[kind]
        if names != fitted:
            raise InputError(
                f"This panel's {kind} are {list(names)}, but were fitted as {list(fitted)}. "
                "Give the same columns in the same order."
            )
