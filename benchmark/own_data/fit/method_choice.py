"""The method for a table: the default that suits it, and the refusal of one that does not."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ....datasets.core.errors import InputError
from ....datasets.core.rules import Rule
from ....datasets.tables.table import quoted
from ....methods import Method
from ....methods.population.follow_up import FollowUp
from ...suites.configured import UnusedSetting, configured_method
from ..defaults import DEFAULT_METHOD, GENERAL_METHOD
from ..plan_text import names_of
from ..table.layout import Layout
from .origins import MIN_PATIENTS, Windows

DEFAULTS_BATCH = 16  # The default method's batches have at least this many patients.
FEW_OUTCOMES = 300  # With fewer, a network learns no more than a regression does.


class MethodChoice(NamedTuple):
    """The method that the user asked for, or None for the table's default."""

    method: str | Method | None
    backbone: str
    seed: int
    device: str
    overrides: Sequence[str]

    def overrides_only(self, method: str) -> bool:
        """Whether every override is one of this method's own settings."""
        return all(text.lstrip("+").startswith(f"method.{method}.") for text in self.overrides)

    def estimator(self, default: str, reason: str, batch_size: int) -> Method:
        """The unfitted method. `reason` says why the table has this `default`, if it is not the usual one."""
        if isinstance(self.method, Method):
            self._refuse_method_settings(self.method)
            return replace(self.method)  # a copy, so that a second fit does not change this model
        name = self.method or default
        own = {"training": {"batch_size": max(batch_size, DEFAULTS_BATCH)}}
        keys = {
            "training": {"batch_size": batch_size},
            "method": {DEFAULT_METHOD: own | {"propensities": own}},
        }
        try:
            return configured_method(name, self.backbone, self.seed, self.device, self.overrides, keys)
        except UnusedSetting as error:
            if self.method:
                raise
            cause = f", because {reason}" if reason else ""
            raise InputError(f"The default method for this table is {default}{cause}. {error}") from None

    def _refuse_method_settings(self, method: Method) -> None:
        for text in self.overrides:
            if text.lstrip("+").startswith("method."):
                raise InputError(
                    f"'{text}' has no effect on a {type(method).__name__} that is given as an object. Pass "
                    "the setting to its constructor, or give the method by name."
                )


def default_method(
    layout: Layout, windows: Windows, follow_up: FollowUp, rules: Sequence[Rule]
) -> tuple[str, str]:
    """The name of the table's default method, and the reason for it if that is not `DEFAULT_METHOD`."""
    if layout.outcome_ends_stay:
        return GENERAL_METHOD, "the final outcome follows stays of unequal length"
    if follow_up.binary and follow_up.rarer_outcomes < FEW_OUTCOMES:
        return GENERAL_METHOD, f"one of the outcome's two values occurs fewer than {FEW_OUTCOMES} times"
    is_plain = layout.outcome_kind == "each" and not is_sparse(windows)
    if not is_plain and follow_up.measured.sum() < FEW_OUTCOMES:
        return GENERAL_METHOD, f"the outcome is measured fewer than {FEW_OUTCOMES} times"
    if is_plain and too_few_complete(windows):
        return GENERAL_METHOD, "few patients have a whole window"
    if windows.fixed:
        return GENERAL_METHOD, f"{quoted(windows.fixed[0])} never changes within a patient"
    if windows.unlearned:
        return GENERAL_METHOD, "a treatment does not vary at some steps"
    if any("observed" in rule.reads(names_of(layout), follow_up.horizon) for rule in rules):
        return GENERAL_METHOD, "a rule reads the observed treatment"
    return DEFAULT_METHOD, ""


def is_sparse(windows: Windows) -> bool:
    """Whether most windows that end at a measurement lack one at an earlier step."""
    return bool(2 * windows.complete.sum() < windows.seen.sum())


def too_few_complete(windows: Windows) -> bool:
    return bool((windows.complete > 0).sum() < MIN_PATIENTS)


def check_method(method: Method, layout: Layout, windows: Windows) -> None:
    """Refuse a method that cannot be fitted to this table."""
    if method.role == "reference":
        raise InputError(
            f"{method.name} is a reference row for simulations. Choose an estimator: see 'benchmark list'."
        )
    if getattr(method, "feature_map", "identity") != "identity":
        raise InputError(
            "A fit to a table takes no feature map. Combine the treatments into one categorical column."
        )
    remedy = f"Leave out --method, or use --method {GENERAL_METHOD}."
    if layout.outcome_kind not in method.supports.outcome_kinds:
        raise InputError(
            f"{method.name} cannot handle an outcome of the kind '{layout.outcome_kind}'. {remedy}"
        )
    if not method.supports.partial_windows and too_few_complete(windows):
        raise InputError(
            f"{method.name} needs the outcome at every step of a window, and fewer than {MIN_PATIENTS} "
            f"patients have such a window. {remedy}"
        )


def method_cautions(method: Method, windows: Windows, follow_up: FollowUp) -> list[str]:
    """What the chosen method leaves unhandled in this table."""
    if method.supports.partial_windows:
        return []
    found = []
    remedy = f"--method {GENERAL_METHOD}"
    if follow_up.loss_depends_on_history:
        found.append(
            f"Dropout or missing values depend on the history, and {method.name} trains on complete windows "
            f"only, so its effects may be biased. {remedy} adjusts for that."
        )
    if is_sparse(windows):
        found.append(
            f"{method.name} leaves out most windows, as it needs the outcome at each of their steps. "
            f"{remedy} uses every window that ends at a measurement."
        )
    return found
