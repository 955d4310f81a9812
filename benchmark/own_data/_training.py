"""Training a method on a table that has been read and checked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array
from ...datasets.tables.trajectories import Trajectories
from ...methods import BlipMethod, CrossFitting, Method, Training, Transformer
from ...methods.causal.intervals import ResidualFit, mean_blips
from ...methods.core.context import SharedFits
from ..suites.configured import configured_method
from ._intake import Say, check_treatments
from .diagnostics import diagnose
from .model import Facts, Model
from .plan_text import encode_plan

MAX_CELLS = 400_000_000  # of the padded training arrays
MAX_ATTENDED_STEPS = 2000  # attention's memory grows with the square of a stay
STEPS_AN_EPOCH, MAX_BATCH = 60, 128


class Choice(NamedTuple):
    """The method that the user asked for."""

    method: str | Method
    backbone: str
    seed: int
    device: str
    overrides: Sequence[str]

    def estimator(self, *defaults: str) -> Method:
        if isinstance(self.method, Method):
            return replace(self.method)  # a copy, so that a second fit does not change this model
        overrides = [*defaults, *self.overrides]
        return configured_method(self.method, self.backbone, self.seed, self.device, overrides)


def train_model(
    choice: Choice, data: Trajectories, parts: Sequence[Array], horizon: int, plans: Array, say: Say
) -> Model:
    """`parts` are the training and the validation patients. The last of the `plans` is the baseline."""
    layout = data.layout
    # Small batches give a small cohort enough updates, and would only slow a large one down.
    batch = int(np.clip(sum(map(len, parts)) // STEPS_AN_EPOCH, Training().batch_size, MAX_BATCH))
    fitted = choice.estimator(f"training.batch_size={batch}")
    _check_method(fitted)
    _check_size(data, horizon, fitted)
    panels = [data.panel(patients) for patients in parts]
    first, shared = _first_stage(fitted), SharedFits()
    for each in (fitted, first):
        each.check(panels[0], panels[1], horizon)
    check_treatments(layout, panels[0], horizon)
    say(f"Training {fitted.name} on {len(panels[0]):,} patients, with {len(panels[1]):,} held out...")
    try:
        fitted.fit(panels[0], panels[1], horizon, encode_plan(plans, layout.treatments), shared=shared)
        first.fit(panels[0], panels[1], horizon, shared=shared)
    except FloatingPointError as error:
        raise InputError(f"{error} Also look for extreme values in the table.") from error

    means = None
    if isinstance(fitted, BlipMethod):
        means = mean_blips(
            first.windows, np.concatenate([fitted.blips(p)[p.windows(horizon)] for p in panels])
        )
    diagnostics = diagnose(layout, first.windows, means)
    say(f"\n{diagnostics.text(layout.outcome.name)}")
    given = [data.values[column.name] for column in layout.treatments]
    ranges = [(float(np.nanmin(column)), float(np.nanmax(column))) for column in given]
    return Model(fitted, Facts(layout, ranges, plans.tolist(), diagnostics))


def _first_stage(method: Method) -> ResidualFit:
    """With the method's own stage-1 settings if it has them, so that one fit serves both."""
    nuisance = getattr(method, "nuisance", None)
    if not isinstance(nuisance, CrossFitting):
        nuisance = CrossFitting(training=getattr(method, "training", Training()))
    return ResidualFit(nuisance=nuisance, seed=method.seed, device=method.device)


def _check_method(method: Method) -> None:
    if method.role == "reference":
        raise InputError(
            f"{method.name} is a reference row for simulations. Choose an estimator: see 'benchmark list'."
        )
    if getattr(method, "feature_map", "identity") != "identity":
        raise InputError(
            "A fit to a table takes no feature map. Combine the treatments into one categorical column."
        )


def _check_size(data: Trajectories, horizon: int, method: Method) -> None:
    layout, longest = data.layout, int(data.timeline.lengths.max())
    if isinstance(getattr(method, "backbone", None), Transformer) and longest > MAX_ATTENDED_STEPS:
        raise InputError(
            f"The longest stay has {longest:,} steps, and the transformer takes {MAX_ATTENDED_STEPS:,}. "
            f"Use --backbone lstm, or --max-steps {MAX_ATTENDED_STEPS}."
        )
    per_step = len(data) * (layout.width + (horizon + 1) ** 2 * len(layout.treatment_names))
    if per_step * longest > MAX_CELLS:
        fits = MAX_CELLS // per_step
        remedy = f"Keep each stay's start with --max-steps {fits}, or use" if fits > horizon else "Use"
        raise InputError(
            f"{len(data):,} patients padded to {longest:,} steps need {per_step * longest:,} numbers at "
            f"horizon {horizon}, and the limit is {MAX_CELLS:,}. {remedy} fewer patients or columns, or a "
            "shorter horizon."
        )
