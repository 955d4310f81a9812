"""Sepsis in intensive care: four discrete vitals, three treatments, death and discharge."""

import itertools
from collections.abc import Mapping
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import PositiveInt
from scipy.special import expit

from .core.panel import Array
from .core.settings import settings
from .core.steps import StepSimulator
from .core.world import State

_LEVELS = {
    "heart_rate": ("low", "normal", "high"),
    "pressure": ("low", "normal", "high"),
    "oxygen": ("low", "normal"),
    "glucose": ("very_low", "low", "normal", "high", "very_high"),
}
_LOW, _NORMAL, _HIGH = range(3)
# The chance of each level at the start, without and with diabetes.
_FIRST_LEVELS = (
    np.array([[0.25, 0.5, 0.25]] * 2),
    np.array([[0.25, 0.5, 0.25]] * 2),
    np.array([[0.2, 0.8]] * 2),
    np.array([[0.05, 0.15, 0.6, 0.15, 0.05], [0.01, 0.05, 0.15, 0.6, 0.19]]),
)
_DIABETES_CHANCE = 0.2
_FATAL = 3  # A patient with this many abnormal vitals dies.
_DEAD = 4  # the outcome from death on
_CODES = np.array([4, 2, 1])  # These weights turn a combination of the treatments into a number from 0 to 7.


class _Given(NamedTuple):
    """Which treatments are given at one step."""

    antibiotics: bool
    ventilation: bool
    vasopressor: bool


@settings
class Sepsis(StepSimulator):
    """Sepsis with three interacting treatments, death and discharge.

    Antibiotics, ventilation and a vasopressor move four discrete vitals, which rebound when a treatment
    stops. The outcome is the number of abnormal vitals: 4 from death on, and 0 from discharge on. No origin
    after either is scored. `gamma` scales how much an abnormal vital raises the chance of its treatment.

    Settings: the numbers of `patients` and of `steps`. The truth is exact, so `replays` is not used.

    Source: the physiology of Oberst and Sontag (2019). The assignment and the outcome are this project's.

    Three or more abnormal vitals are death, and a patient with none who gets no treatment is discharged.
    After either, the state is frozen and treatments are fair coins without effect, so no window is lost
    because of its own outcome. Before it, a treatment has the probability sigmoid(gamma (need - 0.5)), where
    the need is 1 for antibiotics if the heart rate or the pressure is high, for ventilation if oxygen is low,
    and for the vasopressor if the pressure is low. The original caps a non-diabetic's upward drift of glucose
    at the second level, evidently by mistake, and this simulator does not.
    """

    static_names: ClassVar[tuple[str, ...]] = ("diabetes",)
    covariate_names: ClassVar[tuple[str, ...]] = (
        *(f"{vital}_{level}" for vital, levels in _LEVELS.items() for level in levels),
        "ended",
    )
    treatment_names: ClassVar[tuple[str, ...]] = ("antibiotics", "ventilation", "vasopressor")
    outcome_name: ClassVar[str] = "abnormal_vitals"
    gamma_range: ClassVar[tuple[float, float]] = (0, 10)  # beyond it, the vitals decide the treatments
    rules: ClassVar[Mapping[str, str]] = {
        "threshold": "antibiotics = heart_rate_high; ventilation = oxygen_low; vasopressor = pressure_low",
        "sustained": "antibiotics = previous(antibiotics) or heart_rate_high or pressure_high",
        "delayed": "ventilation = step >= 1 and oxygen_low; antibiotics = step >= 2",
        "modified": "antibiotics = observed or step >= 2; ventilation = observed; vasopressor = observed",
    }

    patients: PositiveInt = 2000

    def start(self, rng: np.random.Generator) -> State:
        diabetes = (rng.random(self.patients) < _DIABETES_CHANCE).astype(int)
        vitals = np.zeros((self.patients, len(_LEVELS)), dtype=int)
        redraw = np.ones(self.patients, dtype=bool)
        while redraw.any():  # Nobody starts healthy or dead.
            drawn = [_draw(chances[diabetes[redraw]], rng) for chances in _FIRST_LEVELS]
            vitals[redraw] = np.stack(drawn, axis=1)
            abnormal = _abnormal(vitals)
            redraw = (abnormal == 0) | (abnormal >= _FATAL)
        return {
            "diabetes": diabetes,
            "vitals": vitals,
            "last": np.zeros_like(diabetes),  # the code of the treatments that were given last
            "ended": np.zeros(self.patients, dtype=bool),
        }

    def observe(self, state: State) -> Mapping[str, Array]:
        return state | {
            f"{vital}_{level}": state["vitals"][:, i] == j
            for i, (vital, levels) in enumerate(_LEVELS.items())
            for j, level in enumerate(levels)
        }

    def is_scored(self, state: State) -> Array:
        return ~state["ended"]

    def assign(self, state: State, gamma: float, rng: np.random.Generator) -> Array:
        heart_rate, pressure, oxygen, _ = state["vitals"].T
        need = np.stack(
            [(heart_rate == _HIGH) | (pressure == _HIGH), oxygen == _LOW, pressure == _LOW], axis=1
        )
        probability = np.where(state["ended"][:, None], 0.5, expit(gamma * (need - 0.5)))
        return rng.random(need.shape) < probability

    def step(self, state: State, treatments: Array, rng: np.random.Generator) -> tuple[State, Array]:
        given = _code(treatments)
        ended = state["ended"]
        drawn = [
            _draw(kernel[given, state["diabetes"], state["last"], level], rng)
            for kernel, level in zip(_kernels(), state["vitals"].T, strict=True)
        ]
        vitals = np.where(ended[:, None], state["vitals"], np.stack(drawn, axis=1))
        abnormal = _abnormal(vitals)
        last = np.where(ended, state["last"], given)
        return state | {"vitals": vitals, "last": last, "ended": _ends(abnormal, last)}, _outcome(abnormal)

    def expected_outcome(self, state: State, plan: Array, rng: np.random.Generator) -> Array:
        """The exact mean, by backward induction through the plan over all 1,440 states."""
        all_vitals = np.moveaxis(np.indices([len(levels) for levels in _LEVELS.values()]), 0, -1)
        abnormal = _abnormal(all_vitals)
        # The axes are diabetes (d), the treatments last given (l) and the four vitals (h, p, o, g). In the
        # sum below, capitals are the vitals' next levels.
        values = np.broadcast_to(_outcome(abnormal), (2, 8, *abnormal.shape))
        for given in _code(plan)[::-1]:
            after = np.where(_ends(abnormal, given), _outcome(abnormal), values[:, given])
            kernels = (kernel[given] for kernel in _kernels())
            values = np.einsum("dlhH,dlpP,dloO,dlgG,dHPOG->dlhpog", *kernels, after)
        expected = values[state["diabetes"], state["last"], *state["vitals"].T]
        return np.where(state["ended"], _outcome(_abnormal(state["vitals"])), expected)


def _code(treatments: Array) -> Array:
    return (treatments > 0.5) @ _CODES


def _abnormal(vitals: Array) -> Array:
    """The number of abnormal vitals."""
    normal = [levels.index("normal") for levels in _LEVELS.values()]
    return (vitals != normal).sum(axis=-1)


def _ends(abnormal: Array, given: Array) -> Array:
    """True at death and at discharge."""
    return (abnormal >= _FATAL) | ((abnormal == 0) & (given == 0))


def _outcome(abnormal: Array) -> Array:
    return np.where(abnormal >= _FATAL, _DEAD, abnormal).astype(float)


def _draw(chances: Array, rng: np.random.Generator) -> Array:
    """[rows]: a level for each row of `chances` [rows, levels]."""
    return (rng.random((len(chances), 1)) >= chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


@cache
def _kernels() -> list[Array]:
    """For each vital, [given, diabetes, last given, level, next level]. The vitals move independently."""
    combinations = [_Given(*flags) for flags in itertools.product((False, True), repeat=3)]
    by_case = [
        _transitions(given, diabetes, last)
        for given, diabetes, last in itertools.product(combinations, (False, True), combinations)
    ]
    return [np.reshape(matrices, (8, 2, 8, *matrices[0].shape)) for matrices in zip(*by_case, strict=True)]


def _transitions(given: _Given, diabetes: bool, last: _Given) -> tuple[Array, ...]:
    """Each vital's matrix of [level, next level]. A vital drifts unless it is or just was treated."""
    heart_rate = pressure = np.eye(3)
    oxygen = _shift(2, down=0.1, up=0.1)
    glucose_drift = 0.3 if diabetes else 0.1
    glucose = _shift(5, down=glucose_drift, up=glucose_drift)
    if given.antibiotics:
        heart_rate = pressure = _moves(3, {(_HIGH, _NORMAL): 0.5})
    elif last.antibiotics:
        heart_rate = pressure = _moves(3, {(_NORMAL, _HIGH): 0.1})
    else:
        heart_rate = _shift(3, down=0.1, up=0.1)
    if given.ventilation:
        oxygen = _shift(2, up=0.7)
    elif last.ventilation:
        oxygen = _shift(2, down=0.1)
    if given.vasopressor and diabetes:
        pressure = pressure @ _moves(3, {(_NORMAL, _HIGH): 0.9, (_LOW, _NORMAL): 0.5, (_LOW, _HIGH): 0.4})
        glucose = _shift(5, up=0.5)
    elif given.vasopressor:
        pressure = pressure @ _shift(3, up=0.7)
        glucose = np.eye(5)
    elif last.vasopressor:
        pressure = pressure @ _shift(3, down=0.05 if diabetes else 0.1)
    elif not (given.antibiotics or last.antibiotics):
        pressure = _shift(3, down=0.1, up=0.1)
    return heart_rate, pressure, oxygen, glucose


def _shift(levels: int, down: float = 0.0, up: float = 0.0) -> Array:
    """One level down or up with these chances, within the range."""
    lower = range(levels - 1)
    return _moves(levels, {(i + 1, i): down for i in lower} | {(i, i + 1): up for i in lower})


def _moves(levels: int, chances: Mapping[tuple[int, int], float]) -> Array:
    """A transition matrix with these chances by (level, next level). Otherwise the level stays."""
    matrix = np.zeros((levels, levels))
    for move, chance in chances.items():
        matrix[move] = chance
    return matrix + np.diag(1 - matrix.sum(axis=1))
