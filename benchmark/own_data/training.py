"""Training a method on a table that has been read and checked."""

import re
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array, Panel
from ...datasets.tables.table import quoted
from ...datasets.tables.trajectories import Trajectories
from ...methods import Method, Training, Transformer
from ...methods.gformula.followed import FollowedWindows
from ...methods.gformula.sequential import SequentialEstimator
from ...methods.ice import ICE
from ...methods.msm import MSM
from . import population
from .choice import Choice, check_method, default_method, method_cautions
from .diagnostics import Diagnostics
from .intake import Say, check_treatments, split_patients
from .model import Facts, Model, outside_range
from .plan_text import encode_plan, plan_text
from .predictions import row_effects
from .support import find_support, previous_treatments
from .windows import Windows, describe_windows

MAX_CELLS = 400_000_000  # of the padded training arrays
MAX_ATTENDED_STEPS = 2000  # attention's memory grows with the square of a stay
STEPS_AN_EPOCH, MAX_BATCH = 60, 128


# The regressions are many and small, so BLAS threads wait for each other, and most on a busy machine.
@threadpool_limits.wrap(limits=1, user_api="blas")
def train_model(choice: Choice, data: Trajectories, windows: Windows, plans: Array, say: Say) -> Model:
    """The last of the `plans` is the baseline."""
    layout, line, horizon = data.layout, data.timeline, plans.shape[1] - 1
    _check_size(data, horizon, None)
    everyone = data.panel()
    origins = np.zeros(everyone.outcomes.shape, dtype=bool)
    origins[line.patients, line.steps] = windows.origins
    followed = FollowedWindows(everyone, origins, horizon, choice.seed)
    links = (link for link in followed.links(horizon) if link.is_treatment)
    check_treatments(layout, (everyone.treatments[followed.place(link)] for link in links))

    method = _method(choice, data, windows, followed, say)
    inputs = encode_plan(plans, layout.treatments)
    _train(method, data, everyone, windows, inputs, say)

    say("Estimating the population's means by cross-fitted regressions...")
    if len(followed) < windows.origins.sum():
        say(f"They use a random {len(followed):,} of the {origins.sum():,} windows.")
    sampled = np.zeros_like(origins)
    sampled[followed.patients, followed.at] = True
    rows = sampled[line.patients, line.steps]
    by_method = [float(row_effects(method, data, plan, inputs[-1])[rows].mean()) for plan in inputs[:-1]]
    support, followers = find_support(data, windows.origins, plans, followed.bands)
    estimator = SequentialEstimator(followed)
    effects, risks = population.mean_effects(layout, estimator, plans, followers, by_method)
    cautions = [
        *_table_cautions(windows),
        *method_cautions(method, windows, followed),
        *getattr(method.log, "warnings", []),
        *population.disagreements(effects, followed, method.name),
    ]
    blips = population.mean_blips(layout, estimator, windows.fixed)
    diagnostics = Diagnostics(population.overlaps(layout, followed), blips, effects, risks, cautions)
    say(f"\n{diagnostics.text(layout.outcome.name)}")

    given = [data.values[column.name] for column in layout.treatments]
    ranges = [(float(np.nanmin(column)), float(np.nanmax(column))) for column in given]
    previous = previous_treatments(data)[windows.origins]
    for i, plan in enumerate(plans):
        what = f"The {'baseline' if i == len(plans) - 1 else 'plan'} '{plan_text(plan, layout.treatments)}'"
        outside = outside_range(layout.treatments, ranges, plan.T, what[0].lower() + what[1:])
        for warning in outside or support.warnings(plan, layout.treatments, previous, what):
            say(f"\nWarning: {warning}")
    steps = None if windows.own_ends else np.unique(line.steps[windows.origins]).tolist()
    return Model(method, Facts(layout, ranges, plans.tolist(), diagnostics, support, steps))


def _method(
    choice: Choice, data: Trajectories, windows: Windows, followed: FollowedWindows, say: Say
) -> Method:
    """The chosen method, or the table's default, with what it will make of the windows."""
    default, reason = default_method(choice, data.layout, windows, followed)
    # Small batches give a small cohort enough updates, and would only slow a large one down.
    batch = np.clip(np.count_nonzero(windows.complete) // STEPS_AN_EPOCH, Training().batch_size, MAX_BATCH)
    method = choice.estimator(default, int(batch))
    check_method(method, data.layout, windows)
    _check_size(data, followed.horizon, method)
    say(describe_windows(data, windows, followed.horizon, method.supports.partial_windows))
    if windows.lost:
        found = "depends" if followed.loss_depends_on_history else "does not detectably depend"
        say(
            f"{windows.lost:,} of {len(data):,} patients are lost before the study's last step. Being lost "
            f"{found} on the observed history. Their earlier windows are kept."
        )
    if choice.method is None and reason:
        say(f"The method is {default}, because {reason}.")
        if not method.traits.neural and not all(choice.sets(default)):
            say(f"Note: only the settings that start with method.{default} apply to it.")
    return method


def _train(
    method: Method, data: Trajectories, everyone: Panel, windows: Windows, plans: Array, say: Say
) -> None:
    horizon, partial = plans.shape[1] - 1, method.supports.partial_windows
    if isinstance(method, ICE | MSM):  # they choose their penalties within the training patients
        train, val, held_out = everyone, everyone, ""
    else:
        usable = everyone.usable.sum(axis=1) if partial else windows.complete
        train, val = (data.panel(part) for part in split_patients(usable, method.seed))
        held_out = f", with {len(val):,} held out"
    method.check(train, val, horizon)
    if not partial:
        patients, origins = np.nonzero(train.windows(horizon))
        check_treatments(data.layout, (train.treatments[patients, origins + k] for k in range(horizon + 1)))
    say(f"Training {method.name} on {len(train):,} patients{held_out}...")
    try:
        with warnings.catch_warnings():  # the method's own warnings are printed with the other cautions
            warnings.filterwarnings("ignore", re.escape(method.name), RuntimeWarning)
            method.fit(train, val, horizon, plans)
    except FloatingPointError as error:
        raise InputError(f"{error} Also look for extreme values in the table.") from error


def _table_cautions(windows: Windows) -> list[str]:
    found = [
        f"{quoted(name)} never changes within a patient, so its steps cannot be told apart. Only plans that "
        "hold it constant from a patient's first step can be compared, and its blips mean nothing alone."
        for name in windows.fixed
    ]
    if windows.own_ends:
        found.append(
            "The final outcome comes after stays of different lengths, so each window ends at its patient's "
            "last row. The estimates are biased if the treatments change how long a stay lasts."
        )
    return found


def _check_size(data: Trajectories, horizon: int, method: Method | None) -> None:
    """Without a method, of the padded table alone."""
    layout, longest = data.layout, int(data.timeline.lengths.max())
    if isinstance(getattr(method, "backbone", None), Transformer) and longest > MAX_ATTENDED_STEPS:
        raise InputError(
            f"The longest stay has {longest:,} steps, and the transformer takes {MAX_ATTENDED_STEPS:,}. "
            f"Use --backbone lstm, or --max-steps {MAX_ATTENDED_STEPS}."
        )
    residuals = (horizon + 1) ** 2 * len(layout.treatment_names)
    per_step = len(data) * (layout.width + (0 if method is None or isinstance(method, ICE) else residuals))
    if per_step * longest > MAX_CELLS:
        fits = MAX_CELLS // per_step
        remedy = f"Keep each stay's start with --max-steps {fits}, or use" if fits > horizon else "Use"
        raise InputError(
            f"{len(data):,} patients padded to {longest:,} steps need {per_step * longest:,} numbers at "
            f"horizon {horizon}, and the limit is {MAX_CELLS:,}. {remedy} fewer patients or columns, or a "
            "shorter horizon."
        )
