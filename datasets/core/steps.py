"""A simulator that is written as a start, an assignment and a step. Its truth follows from those."""

import inspect
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pydantic import PositiveInt

from .errors import InputError
from .panel import Array, Panel
from .replay import ReplayedTruth, State
from .rule_replay import REPLAYS as RULE_REPLAYS, World
from .settings import settings
from .simulation import Simulation, Simulator

REPLAYS = 200
# A mean of a simulator's own is compared with this many replays, from this many origins.
CHECKED_REPLAYS, CHECKED_ORIGINS = 100, 256


@settings
class StepSimulator(Simulator):
    """A simulator that is written as `start`, `assign` and `step`. Its effects need not add up.

    A state is a dictionary of arrays, each with a row for each patient. Methods see the entries that
    `static_names` and `covariate_names` list, and the others stay hidden. All that a step depends on must be
    in the state, all randomness must come from `rng`, and no row may depend on another.

    The truth of a plan is the mean of `replays` replays from the state at each origin, with the same random
    numbers for every plan. Override `expected_outcome` if you know that mean exactly.

    Settings: the numbers of `patients`, of `steps` and of `replays`.
    """

    static_names: ClassVar[tuple[str, ...]] = ()
    covariate_names: ClassVar[tuple[str, ...]] = ()
    treatment_names: ClassVar[tuple[str, ...]] = ("treatment",)
    outcome_name: ClassVar[str] = "outcome"

    patients: PositiveInt = 1000
    steps: PositiveInt = 20
    replays: PositiveInt = REPLAYS

    @abstractmethod
    def start(self, rng: np.random.Generator) -> State:
        """The first state of `self.patients` patients."""

    @abstractmethod
    def assign(self, state: State, gamma: float, rng: np.random.Generator) -> Array:
        """[rows, treatments]: the treatments that are given in this state."""

    @abstractmethod
    def step(self, state: State, treatments: Array, rng: np.random.Generator) -> tuple[State, Array]:
        """The next state, and this step's outcome [rows]. A replay has other rows than `self.patients`."""

    def observe(self, state: State) -> Mapping[str, Array]:
        """The columns that methods see, by name. By default they are entries of the state."""
        return state

    def is_scored(self, state: State) -> Array:
        """[rows]: whether an origin in this state is scored. By default all are."""
        return np.ones(_rows(state), dtype=bool)

    def expected_outcome(self, state: State, plan: Array, rng: np.random.Generator) -> Array:
        """[rows]: the mean outcome at the plan's last step, if it is followed from this state."""
        return np.asarray(sum(self._replay(state, plan, rng) for _ in range(self.replays))) / self.replays

    def identity(self) -> dict[str, Any]:
        return {key: value for key, value in super().identity().items() if key != "replays" or self._samples}

    def simulate(self, gamma: float, rng: np.random.Generator) -> Simulation:
        self._check_class()
        self.check_gamma(gamma)
        start_seed, policy_seed, step_seed, truth_seed = map(int, rng.integers(2**63, size=4))
        with self._calling("start"):
            state = self._checked_state(self.start(_rng(start_seed)), self.patients, "start")
        states, given, outcomes = [state], [], []
        for t in range(self.steps):
            given.append(self._assigned(gamma, state, _rng(policy_seed, t)))
            state, outcome = self._stepped(state, given[t], _rng(step_seed, t))
            states.append(state)
            outcomes.append(outcome)
        for t in reversed(range(self.steps)):
            state, outcome = self._stepped(states[t], given[t], _rng(step_seed, t))
            self._require_same(state | {"": outcome}, states[t + 1] | {"": outcomes[t]}, t)
        lengths, origins = np.full(self.patients, self.steps), states[:-1]
        panel = Panel(
            self._columns(states[0], self.static_names),
            np.stack([self._columns(state, self.covariate_names) for state in origins], axis=1),
            np.stack(given, axis=1),
            np.stack(outcomes, axis=1),
            lengths,
            self.static_names,
            self.covariate_names,
            self.treatment_names,
            self.outcome_name,
        )
        stacked = {name: np.stack([state[name] for state in origins], axis=1) for name in states[0]}
        with self._calling("is_scored"):
            scored = [self._checked(self.is_scored(_copy(s)), (self.patients,), "is_scored") for s in origins]
        replay = partial(self._from_every_origin, truth_seed)
        seen, replays = partial(self._columns, names=self.covariate_names), max(self.replays, RULE_REPLAYS)
        world = World(seen, partial(self._assigned, gamma), self._stepped, truth_seed, replays)
        truth = ReplayedTruth(
            replay, stacked, lengths, np.stack(scored, axis=1).astype(bool), world=world, panel=panel
        )
        if not self._samples:
            self._check_own_mean(stacked, float(panel.outcomes.std()))
        return Simulation(panel, truth)

    @property
    def _samples(self) -> bool:
        """Whether the truth is a mean of replays."""
        return type(self).expected_outcome is StepSimulator.expected_outcome

    def _from_every_origin(self, seed: int, states: State, plan: Array) -> Array:
        if plan.shape[1] != len(self.treatment_names):
            raise InputError(f"A plan needs a column for each of {', '.join(self.treatment_names)}.")
        return self._expected(_flat(states), plan, _rng(seed)).reshape(-1, self.steps)

    def _expected(self, state: State, plan: Array, rng: np.random.Generator) -> Array:
        with self._calling("expected_outcome"):
            means = self.expected_outcome(_copy(state), plan.copy(), rng)
            return self._checked(means, (_rows(state),), "expected_outcome")

    def _replay(self, state: State, plan: Array, rng: np.random.Generator) -> Array:
        # A generator for each step, so that one whose draws depend on the plan leaves the later ones alone.
        for treatments, step_rng in zip(plan, rng.spawn(len(plan)), strict=True):
            state, outcome = self._stepped(state, np.tile(treatments, (_rows(state), 1)), step_rng)
        return outcome

    def _assigned(self, gamma: float, state: State, rng: np.random.Generator) -> Array:
        shape = _rows(state), len(self.treatment_names)
        with self._calling("assign"):
            given = np.asarray(self.assign(_copy(state), gamma, rng), dtype=np.float64)
        return self._checked(given[:, None] if given.ndim == shape[1] == 1 else given, shape, "assign")

    def _stepped(self, state: State, treatments: Array, rng: np.random.Generator) -> tuple[State, Array]:
        with self._calling("step"):
            result = self.step(_copy(state), treatments.copy(), rng)
            if not (isinstance(result, tuple) and len(result) == 2):
                raise InputError(f"{self._at('step')} must return the next state and the outcome.")
            following = self._checked_state(result[0], len(treatments), "step")
            if {k: v.shape for k, v in following.items()} != {k: v.shape for k, v in state.items()}:
                raise InputError(
                    f"{self._at('step')} turns a state of {_shapes(state)} into one of {_shapes(following)}. "
                    "Return every entry, in its shape."
                )
            return following, self._checked(result[1], (len(treatments),), "step", "an outcome").astype(float)

    def _columns(self, state: State, names: tuple[str, ...]) -> Array:
        with self._calling("observe"):
            seen = self.observe(_copy(state))
        columns = np.zeros((_rows(state), len(names)))
        for i, name in enumerate(names):
            if name not in seen:
                raise InputError(
                    f"{type(self).__name__} names the column '{name}', but its state has only "
                    f"{', '.join(seen)}. Add it in `start`, or rename it."
                )
            columns[:, i] = self._checked(seen[name], (_rows(state),), "observe", f"'{name}'")
        return columns

    def _checked_state(self, state: Any, rows: int, function: str) -> State:
        if not isinstance(state, Mapping) or not state:
            raise InputError(f"{self._at(function)} must give the state as a dictionary of arrays.")
        return {
            name: self._checked(array, (rows, *np.shape(array)[1:]), function, f"'{name}'")
            for name, array in state.items()
        }

    def _checked(self, values: Any, shape: tuple[int, ...], function: str, what: str = "an array") -> Array:
        array = np.array(values)
        if array.shape != shape:
            raise InputError(
                f"{self._at(function)} gives {what} of shape {array.shape}, and must give {shape}: a row for "
                "each row of the state."
            )
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise InputError(
                f"{self._at(function)} gives {what} with values that are missing, infinite or no numbers. "
                "Keep the state within bounds under every plan."
            )
        return array

    def _require_same(self, replayed: State, factual: State, t: int) -> None:
        for name, values in factual.items():
            if not np.allclose(replayed[name], values, rtol=1e-9, atol=0):
                raise InputError(
                    f"A replay of {type(self).__name__} does not reproduce its own trajectory: at step {t}, "
                    f"{repr(name) if name else 'the outcome'} differs for the same state, treatments and "
                    "random numbers. In `step`, draw only from `rng`, and keep nothing outside the state."
                )

    def _check_own_mean(self, states: State, deviation: float) -> None:
        """The squared gap to a mean of replays must be no larger than that mean's own error explains."""
        rng, origins = _rng(0), self.patients * self.steps
        rows = rng.integers(origins, size=CHECKED_ORIGINS)
        state = {name: array[rows] for name, array in _flat(states).items()}
        copies = {name: array.repeat(CHECKED_REPLAYS, axis=0) for name, array in state.items()}
        for first in (0.0, 1.0):
            plan = np.repeat([[first], [1 - first], [first]], len(self.treatment_names), axis=1)
            replays = self._replay(copies, plan, rng).reshape(CHECKED_ORIGINS, CHECKED_REPLAYS)
            gap = np.mean((self._expected(state, plan, rng) - replays.mean(axis=1)) ** 2)
            if gap > 3 * replays.var(axis=1).mean() / CHECKED_REPLAYS + (0.01 * deviation) ** 2:
                raise InputError(
                    f"{self._at('expected_outcome')} is not the mean of replays of `step`: under the plan "
                    f"{plan.tolist()} they differ by about {np.sqrt(gap):.3g}. Mend it, or remove it."
                )

    def _check_class(self) -> None:
        """A default that is no field would give way to this class's without a word."""
        own = type(self)
        declared = inspect.get_annotations(own) if "__dataclass_fields__" in vars(own) else {}
        for name in (field.name for field in fields(self) if field.name in vars(own)):
            if name not in declared:
                raise InputError(
                    f"{own.__name__}.{name} is no setting. Decorate the class with @configurable, and write "
                    f"it with its type, as in '{name}: int = {vars(own)[name]}'."
                )
        for name in ("static_names", "covariate_names", "treatment_names"):
            if isinstance(getattr(self, name), str):
                raise InputError(f"{own.__name__}.{name} must be a tuple, as in ('x',). Add the comma.")

    def _at(self, function: str) -> str:
        return f"{type(self).__name__}.{function}"

    @contextmanager
    def _calling(self, function: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # the simulator's author may raise anything
            frames = inspect.getinnerframes(error.__traceback__) if error.__traceback__ else []
            place = next((f" ({f.filename}, line {f.lineno})" for f in frames if f.function == function), "")
            raise InputError(
                f"{self._at(function)} failed{place}: {type(error).__name__}: {str(error).strip()}. It must "
                "work on any number of rows, so take that number from the state."
                if function in ("step", "assign") and isinstance(error, ValueError)
                else f"{self._at(function)} failed{place}: {type(error).__name__}: {error}. Mend that line."
            ) from error


def _rng(*seeds: int) -> np.random.Generator:
    return np.random.default_rng(seeds)


def _rows(state: State) -> int:
    return len(next(iter(state.values())))


def _copy(state: State) -> State:
    """So that a simulator may change its arguments in place."""
    return {name: array.copy() for name, array in state.items()}


def _flat(states: State) -> State:
    """[patients, steps, ...] as a row for each origin."""
    return {name: array.reshape(-1, *array.shape[2:]) for name, array in states.items()}


def _shapes(state: State) -> str:
    return ", ".join(f"{name} {array.shape}" for name, array in state.items())
