"""Training a method on a table that has been read and checked."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.core.panel import Array, Panel
from ....datasets.core.rules import Rule
from ....datasets.core.simulation import HELD_OUT_SHARE
from ....methods import Method, Training, Transformer
from ....methods.population.follow_up import FollowUp, Sampling
from ....methods.saving.privacy import forget_patients
from ..arguments import Say
from ..plan_text import names_of
from ..table.layout import known_inputs
from ..table.privacy import inner_range, outer_range
from ..table.trajectories import Trajectories
from .method_choice import MethodChoice, check_method, default_method
from .origins import Windows, describe_windows
from .variation import require_every_blip

MAX_CELLS = 400_000_000  # of the padded training arrays
MAX_ATTENDED_STEPS = 2000  # attention's memory grows with the square of a stay
UPDATES_PER_EPOCH = 60  # The default batch size aims at this many.
MAX_BATCH = 128


def follow_windows(
    data: Trajectories, windows: Windows, horizon: int, seed: int, plans: Sequence[Array | Rule]
) -> FollowUp:
    """The table as a panel, with its windows followed step by step. It refuses one that is too large."""
    _check_size(data, horizon, None)
    everyone = data.panel()
    timeline = data.timeline
    origins = np.zeros(everyone.outcomes.shape, dtype=bool)
    origins[timeline.patients, timeline.steps] = windows.origins
    weights = everyone.step_weights * everyone.observed
    fixed = [plan for plan in plans if not isinstance(plan, Rule)]
    doses = np.vstack([np.zeros((0, len(data.layout.treatment_names))), *fixed])
    return FollowUp(everyone, origins, horizon, seed, Sampling(weights, data.clusters), planned=doses)


def choose_method(
    choice: MethodChoice,
    data: Trajectories,
    windows: Windows,
    follow_up: FollowUp,
    rules: Sequence[Rule],
    say: Say,
) -> Method:
    """The chosen method, or the table's default. It also tells the user which windows that method uses."""
    default, reason = default_method(data.layout, windows, follow_up, rules)
    # Small batches give a small cohort enough updates, and would only slow a large one down.
    patients = np.count_nonzero(windows.complete)
    batch_size = int(np.clip(patients // UPDATES_PER_EPOCH, Training().batch_size, MAX_BATCH))
    method = choice.estimator(default, reason, batch_size)
    check_method(method, data.layout, windows)
    for rule in rules:
        method.check_rule(rule, names_of(data.layout), follow_up.horizon)
    _check_size(data, follow_up.horizon, method)
    say(describe_windows(data, windows, follow_up.horizon, partial=method.supports.partial_windows))
    if windows.lost:
        found = "depends" if follow_up.loss_depends_on_history else "does not detectably depend"
        say(
            f"{windows.lost:,} of {len(data):,} patients are lost before the study's last step. Being lost "
            f"{found} on the observed history. Their earlier windows are kept."
        )
    if choice.method is None and reason:
        say(f"The method is {default}, because {reason}.")
        if not method.traits.neural and not choice.overrides_only(default):
            say(f"Note: only the settings that start with method.{default} apply to it.")
    return method


def train(
    method: Method,
    data: Trajectories,
    follow_up: FollowUp,
    windows: Windows,
    plans: Sequence[Array | Rule],
    say: Say,
) -> Array:
    """Returns the patients who were held out."""
    horizon = follow_up.horizon
    partial = method.supports.partial_windows
    if method.uses_validation:
        usable = follow_up.panel.usable.sum(axis=1) if partial else windows.complete
        training_patients, val_patients = held_out_patients(usable, method.seed, HELD_OUT_SHARE)
        training = data.panel(training_patients)
        val = data.panel(val_patients)
        held_out = f", with {len(val):,} held out"
    else:
        training = val = follow_up.panel
        val_patients = np.zeros(0, dtype=int)
        held_out = ""
    method.check(training, val, horizon)
    if not partial:
        patients, origins = np.nonzero(training.windows(horizon))
        by_step = [training.treatments[patients, origins + k] for k in range(horizon + 1)]
        require_every_blip(data.layout, by_step, method.name)
    say(f"Training {method.name} on {len(training):,} patients{held_out}...")
    quiet_fit(method, training, val, horizon, plans)
    given = known_inputs(data.layout.treatments, data.values).T
    patients = data.timeline.patients
    inner = [inner_range(values, patients) for values in given]
    outer = [outer_range(values, patients) for values in given]
    forget_patients(method, inner=np.transpose(inner), outer=np.transpose(outer))
    return val_patients


def quiet_fit(method: Method, train: Panel, val: Panel, horizon: int, plans: Sequence[Array | Rule]) -> None:
    try:
        with warnings.catch_warnings():  # the method's own warnings are printed with the other cautions
            warnings.filterwarnings("ignore", re.escape(method.name), RuntimeWarning)
            method.fit(train, val, horizon, plans)
    except FloatingPointError as error:
        raise InputError(f"{error} Also look for extreme values in the table.") from error


def held_out_patients(window_counts: Array, seed: int, share: float) -> tuple[Array, Array]:
    """The training and the held-out patients, among those who have a window."""
    patients = np.random.default_rng(seed).permutation(np.flatnonzero(window_counts))
    held_out = round(share * len(patients))
    return patients[held_out:], patients[:held_out]


def _check_size(data: Trajectories, horizon: int, method: Method | None) -> None:
    """Refuse a fit that would need too much memory. Without a method, only the padded table is counted."""
    layout = data.layout
    longest = int(data.timeline.lengths.max())
    if isinstance(getattr(method, "backbone", None), Transformer) and longest > MAX_ATTENDED_STEPS:
        raise InputError(
            f"The longest stay has {longest:,} steps, and the transformer takes {MAX_ATTENDED_STEPS:,}. "
            f"Use --backbone lstm, or --max-steps {MAX_ATTENDED_STEPS}."
        )
    width = layout.width
    if method is not None and (method.traits.neural or not method.supports.partial_windows):
        width += (horizon + 1) ** 2 * len(layout.treatment_names)  # the residuals of a whole window
    per_step = len(data) * width
    if per_step * longest > MAX_CELLS:
        max_steps = MAX_CELLS // per_step
        remedy = (
            f"Keep each stay's start with --max-steps {max_steps}, or use" if max_steps > horizon else "Use"
        )
        raise InputError(
            f"{len(data):,} patients padded to {longest:,} steps need {per_step * longest:,} numbers at "
            f"horizon {horizon}, and the limit is {MAX_CELLS:,}. {remedy} fewer patients or columns, or a "
            "shorter horizon."
        )
