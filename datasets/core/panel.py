"""Padded observed trajectories: all that a method may see."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, unknown

Array = NDArray[Any]
OutcomeKind = Literal["each", "final", "event"]
OUTCOME_KINDS: tuple[OutcomeKind, ...] = get_args(OutcomeKind)

_AXES = {
    "static": ("patients", "features"),
    "covariates": ("patients", "steps", "covariates"),
    "treatments": ("patients", "steps", "treatments"),
    "outcomes": ("patients", "steps"),
}
_MASKS = ("recorded", "unmeasured")
_NAMES = {"static": "static_names", "covariates": "covariate_names", "treatments": "treatment_names"}


def fingerprint(*arrays: Array) -> str:
    """A short hash of the arrays' shapes and values."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(str(array.shape).encode())
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()[:16]


def binary_columns(rows: Array) -> Array:
    """[columns]: true where every row is 0 or 1."""
    return np.asarray(np.isin(rows, (0.0, 1.0)).all(axis=0))


@dataclass(frozen=True, eq=False)
class Panel:
    """Trajectories in which each step is X_t, then A_t, then Y_t.

    The arrays are copied and made read-only, and whatever lies past a patient's length becomes zero.
    """

    static: Array  # [patients, features]
    covariates: Array  # [patients, steps, covariates]
    treatments: Array  # [patients, steps, treatments]
    outcomes: Array  # [patients, steps]
    lengths: Array  # [patients]
    static_names: tuple[str, ...] = ()
    covariate_names: tuple[str, ...] = ()
    treatment_names: tuple[str, ...] = ()
    outcome_name: str = "outcome"
    # [patients, steps]: false where the treatment or the outcome is unknown, and the arrays hold a stand-in.
    # No window that touches such a step is trained on.
    recorded: Array | None = None
    # [patients, steps]: true where the treatments are known and only the outcome is missing.
    unmeasured: Array | None = None
    # "each": an outcome follows every step. "final": it is measured once, and is no part of any history.
    # "event": it is 1 at the step of an event, which is that patient's last, and 0 before.
    outcome_kind: OutcomeKind = "each"
    # [patients]: the outcome before the first step. Without it, methods read the outcomes' mean there.
    initial_outcomes: Array | None = None
    # [patients]: true if the last step ends with a competing event, after which the event cannot happen.
    competing: Array | None = None
    # [patients]: a whole number that the copies of one patient share. `select` sets it when it repeats one.
    copy_of: Array | None = None
    # True if a final outcome follows stays of any length. `outcomes` then repeats it at every step,
    # and a plan holds from the first step until the fit's horizon or the stay's end.
    outcome_ends_stay: bool = False
    # [patients, steps]: sampling weights with a mean of about 1. ICE and simulations train with them.
    weights: Array | None = None

    def __post_init__(self) -> None:
        if self.outcome_kind not in OUTCOME_KINDS:
            raise unknown("kind of outcome", self.outcome_kind, OUTCOME_KINDS)
        arrays: dict[str, Array] = {
            field: np.array(getattr(self, field), dtype=np.float64) for field in _AXES
        }
        lengths = np.array(self.lengths)
        _check_shapes(arrays, lengths)
        padding = np.arange(arrays["outcomes"].shape[1]) >= lengths[:, None]
        for field, array in arrays.items():
            if field != "static":
                array[padding] = 0.0
            if not np.isfinite(array).all():
                patient = np.argwhere(~np.isfinite(array))[0, 0]
                raise InputError(f"Patient {patient} has missing or infinite {field}. Fill or drop them.")
        arrays |= self._checked_masks(padding)
        if self.initial_outcomes is not None:
            arrays["initial_outcomes"] = _checked_initial(self.initial_outcomes, lengths, self.outcome_kind)
        if self.outcome_kind == "event":
            _check_events(arrays["outcomes"], lengths)
        if self.competing is not None:
            arrays["competing"] = np.array(self.competing, dtype=bool)
            if self.outcome_kind != "event" or arrays["competing"].shape != lengths.shape:
                raise InputError("`competing` is for an event, and must hold a truth value for each patient.")
        if self.copy_of is not None:
            arrays["copy_of"] = np.array(self.copy_of, dtype=np.int64)
            if arrays["copy_of"].shape != lengths.shape:
                raise InputError("`copy_of` must hold a whole number for each patient.")
        if self.weights is not None:
            arrays["weights"] = np.array(self.weights, dtype=np.float64)
            if arrays["weights"].shape != padding.shape or not (arrays["weights"] >= 0).all():
                raise InputError("`weights` must hold a number, 0 or more, for each patient and step.")
        arrays["lengths"] = lengths.astype(np.int64)
        for field, array in arrays.items():
            array.flags.writeable = False
            object.__setattr__(self, field, array)
        self._name_columns()

    def _checked_masks(self, padding: Array) -> dict[str, Array]:
        """The masks that were given, false on padding."""
        masks = {}
        for field in _MASKS:
            mask = getattr(self, field)
            if mask is None:
                continue
            if np.shape(mask) != padding.shape:
                raise InputError(f"{field} has shape {np.shape(mask)}. Give it that of outcomes.")
            masks[field] = np.array(mask, dtype=bool) & ~padding
        return masks

    def _name_columns(self) -> None:
        """Check the columns' names, and number the columns that were given none."""
        for field, attribute in _NAMES.items():
            count = getattr(self, field).shape[-1]
            names = tuple(getattr(self, attribute)) or tuple(f"{field}_{i}" for i in range(count))
            if len(names) != count:
                raise InputError(f"{attribute} has {len(names)} names for {count} columns. Give one each.")
            object.__setattr__(self, attribute, names)

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def steps(self) -> int:
        return self.outcomes.shape[1]

    @property
    def persons(self) -> Array:
        """[patients]: a number that only the copies of one patient share. Folds must be made of these."""
        return np.arange(len(self)) if self.copy_of is None else self.copy_of

    @property
    def step_weights(self) -> Array:
        """[patients, steps]: the `weights`, or ones."""
        return np.ones(self.outcomes.shape) if self.weights is None else self.weights

    @property
    def observed(self) -> Array:
        """[patients, steps]: false on padding."""
        return np.arange(self.steps) < self.lengths[:, None]

    @property
    def measured(self) -> Array:
        """[patients, steps]: true where the treatments and the outcome are known."""
        known = self.observed if self.recorded is None else self.recorded
        return known if self.unmeasured is None else known & ~self.unmeasured

    @property
    def usable(self) -> Array:
        """[patients, steps]: true where the treatments are known, whether or not the outcome is."""
        return self.measured if self.unmeasured is None else self.measured | self.unmeasured

    @property
    def continues(self) -> Array:
        """[patients, steps]: true at a usable step that another follows."""
        usable = self.usable
        return usable & np.pad(usable[:, 1:], ((0, 0), (0, 1)))

    @property
    def ended(self) -> Array:
        """[patients, steps]: true where an event, a competing one or the stay's end fixes the outcome."""
        if self.outcome_ends_stay:
            return self.measured & (np.arange(self.steps) == self.lengths[:, None] - 1)
        ended = (self.outcomes == 1) & (self.outcome_kind == "event")
        if self.competing is not None:
            ended[self.competing, self.lengths[self.competing] - 1] = True
        return np.asarray(ended)

    def windows(self, horizon: int) -> Array:
        """[patients, steps]: true at each origin t whose steps t to t + horizon were all recorded."""
        complete = np.arange(self.steps) + horizon < self.lengths[:, None]
        if self.recorded is None and self.unmeasured is None:
            return complete
        # A window has no gap if as many gaps precede its end as precede its start.
        gaps_before = np.pad(~self.measured, ((0, 0), (1, horizon))).cumsum(axis=1)
        return complete & (gaps_before[:, horizon + 1 :] == gaps_before[:, : self.steps])

    @property
    def binary(self) -> Array:
        """[treatments]: true for a treatment that is always 0 or 1."""
        return self._binary.copy()

    @cached_property
    def _binary(self) -> Array:
        return binary_columns(self.treatments[self.observed])

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the arrays, of which masks they are, and of the kind of outcome.

        The default kind adds nothing to the hash, because stored trials identify their panel without it.
        """
        meaning = [field for field in _MASKS if getattr(self, field) is not None]
        if self.outcome_kind != "each":
            meaning.append(self.outcome_kind)
        if self.outcome_ends_stay:
            meaning.append("ends stay")
        return fingerprint(*self._by_patient.values(), *map(np.array, meaning))

    def select(self, patients: Array | slice) -> Self:
        arrays = {field: array[patients] for field, array in self._by_patient.items()}
        persons = self.persons[patients]
        if len(np.unique(persons)) < len(persons):
            arrays["copy_of"] = persons
        return replace(self, **arrays)

    def joined(self, other: "Panel") -> Self:
        """These patients, and then those of another part of the same data."""
        others = other._by_patient
        arrays: dict[str, Any] = {
            field: np.concatenate([array, others[field]]) for field, array in self._by_patient.items()
        }
        return replace(self, **arrays)

    @property
    def _by_patient(self) -> dict[str, Any]:
        """Every array that has a row for each patient, by its field's name."""
        names = *_AXES, "lengths", *_MASKS, "initial_outcomes", "competing", "copy_of", "weights"
        arrays = {field: getattr(self, field) for field in names}
        return {field: array for field, array in arrays.items() if array is not None}


def _checked_initial(values: Array, lengths: Array, kind: OutcomeKind) -> Array:
    initial = np.array(values, dtype=np.float64)
    if kind != "each":
        raise InputError(f"An outcome of the kind '{kind}' is no part of a history. Omit initial_outcomes.")
    if initial.shape != lengths.shape or not np.isfinite(initial).all():
        raise InputError(f"initial_outcomes must hold a finite number for each of {len(lengths)} patients.")
    return initial


def _check_events(outcomes: Array, lengths: Array) -> None:
    is_last = np.arange(outcomes.shape[1]) == lengths[:, None] - 1
    is_event = (outcomes == 1) & is_last
    wrong = (outcomes != 0) & ~is_event
    if wrong.any():
        raise InputError(
            f"Patient {np.argwhere(wrong)[0, 0]} has an outcome that is no event. Give 0 at every step but "
            "that of the event, which is 1, and end the patient's steps there."
        )


def _check_shapes(arrays: dict[str, Array], lengths: Array) -> None:
    sizes = dict(zip(_AXES["outcomes"], arrays["outcomes"].shape, strict=False))
    for field in reversed(_AXES):
        axes = _AXES[field]
        shape = arrays[field].shape
        conflicts = any(
            axis in sizes and sizes[axis] != size for axis, size in zip(axes, shape, strict=False)
        )
        if len(shape) != len(axes) or conflicts:
            raise InputError(
                f"{field} has shape {shape}. It must be [{', '.join(axes)}], as outcomes has them."
            )
    if sizes["patients"] == 0 or arrays["treatments"].shape[-1] == 0:
        raise InputError("A panel needs at least one patient and one treatment.")
    if lengths.shape != (sizes["patients"],) or not np.isin(lengths, np.arange(sizes["steps"]) + 1).all():
        raise InputError(f"lengths must hold a whole number from 1 to {sizes['steps']} for each patient.")
