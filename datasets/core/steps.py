"""A simulator that is written as a start, an assignment and a step. Its truth follows from those."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pydantic import PositiveInt

from .endings import with_endings
from .errors import InputError
from .panel import Array, OutcomeKind, Panel
from .replay import ReplayedTruth
from .settings import settings
from .simulation import Simulation, Simulator
from .step_checks import Call, check_class, check_repeats
from .world import RULE_REPLAYS, State, World

REPLAYS = 200
# A simulator's own `expected_outcome` is compared with this many replays, from this many origins.
CHECKED_REPLAYS = 100
CHECKED_ORIGINS = 256


@settings
class StepSimulator(Simulator):
    """A simulator that is written as `start`, `assign` and `step`. Its effects need not add up.

    A state is a dictionary of arrays, each with a row for each patient. Methods see the entries that
    `static_names` and `covariate_names` list, and the others stay hidden. All that a step depends on must be
    in the state, all randomness must come from `rng`, and no row may depend on another.

    The truth of a plan is the mean of `replays` replays from the state at each origin, with the same random
    numbers for every plan. Override `expected_outcome` if you know that mean exactly.

    With the `outcome_kind` "event", a step's outcome is 1 for the event, 2 for a competing one and else 0,
    and a plan's truth is the risk by its last step. With "final", only the last step's outcome is measured.

    Settings: the numbers of `patients`, of `steps` and of `replays`.
    """

    static_names: ClassVar[tuple[str, ...]] = ()
    covariate_names: ClassVar[tuple[str, ...]] = ()
    treatment_names: ClassVar[tuple[str, ...]] = ("treatment",)
    outcome_name: ClassVar[str] = "outcome"
    outcome_kind: ClassVar[OutcomeKind] = "each"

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

    def dropout_chance(self, state: State) -> Array:
        """[rows]: the chance that a patient is lost after the step from this state. By default 0."""
        return np.zeros(_rows(state))

    def expected_outcome(self, state: State, plan: Array, rng: np.random.Generator) -> Array:
        """[rows]: the mean outcome at the plan's last step, if it is followed from this state."""
        return np.asarray(sum(self._replay(state, plan, rng) for _ in range(self.replays))) / self.replays

    def identity(self) -> dict[str, Any]:
        identity = super().identity()
        if self._has_exact_truth:
            del identity["replays"]
        return identity

    def simulate(self, gamma: float, rng: np.random.Generator) -> Simulation:
        check_class(self)
        self.check_gamma(gamma)
        start_seed, policy_seed, step_seed, truth_seed = map(int, rng.integers(2**63, size=4))
        states = [self._first_state(_rng(start_seed))]
        given = []
        outcomes = []
        for t in range(self.steps):
            given.append(self._assigned(gamma, states[t], _rng(policy_seed, t)))
            state, outcome = self._stepped(states[t], given[t], _rng(step_seed, t))
            states.append(state)
            outcomes.append(outcome)
        # The steps are repeated in another order, which reveals anything that is kept outside the state.
        for t in reversed(range(self.steps)):
            state, outcome = self._stepped(states[t], given[t], _rng(step_seed, t))
            for name, factual in states[t + 1].items():
                check_repeats(self, t, repr(name), state[name], factual)
            check_repeats(self, t, "the outcome", outcome, outcomes[t])
        origins = states[:-1]
        panel = Panel(
            static=self._columns(origins[0], self.static_names),
            covariates=np.stack([self._columns(state, self.covariate_names) for state in origins], axis=1),
            treatments=np.stack(given, axis=1),
            outcomes=np.stack(outcomes, axis=1),
            lengths=np.full(self.patients, self.steps),
            static_names=self.static_names,
            covariate_names=self.covariate_names,
            treatment_names=self.treatment_names,
            outcome_name=self.outcome_name,
        )
        chances = np.stack([self._dropout_chance(state) for state in origins], axis=1)
        panel = with_endings(panel, self.outcome_kind, leaves=rng.random(chances.shape) < chances)
        return Simulation(panel, self._replayed_truth(panel, origins, gamma, truth_seed))

    @property
    def _has_exact_truth(self) -> bool:
        """Whether the subclass has its own `expected_outcome`, in place of the mean of replays."""
        return type(self).expected_outcome is not StepSimulator.expected_outcome

    def _replayed_truth(self, panel: Panel, origins: list[State], gamma: float, seed: int) -> ReplayedTruth:
        """`origins` holds the state before each step."""
        states = {name: np.stack([state[name] for state in origins], axis=1) for name in origins[0]}
        scored = np.stack([self._scored(state) for state in origins], axis=1)
        if self._has_exact_truth:
            self._check_exact_truth(states, float(panel.outcomes.std()))
        world = World(
            covariates=partial(self._columns, names=self.covariate_names),
            assign=partial(self._assigned, gamma),
            step=self._stepped,
            seed=seed,
            replays=max(self.replays, RULE_REPLAYS),
        )
        replay = partial(self._from_every_origin, seed)
        return ReplayedTruth(
            replay,
            states,
            panel.lengths,
            scored & panel.observed,
            within_stay=False,  # Who is scored must not depend on what happens after the origin.
            world=world if self.outcome_kind == "each" else None,
            panel=panel,
            final=self.outcome_kind == "final",
        )

    def _from_every_origin(self, seed: int, states: State, plan: Array) -> Array:
        """[patients, steps]: the expected outcome if the plan is followed from each origin."""
        if plan.shape[1] != len(self.treatment_names):
            raise InputError(f"A plan needs a column for each of {', '.join(self.treatment_names)}.")
        return self._expected(_flat(states), plan, _rng(seed)).reshape(-1, self.steps)

    def _replay(self, state: State, plan: Array, rng: np.random.Generator) -> Array:
        # Each step has its own generator, so that plans share their later draws even if earlier ones differ.
        first_ending = np.zeros(_rows(state))
        for treatments, step_rng in zip(plan, rng.spawn(len(plan)), strict=True):
            state, outcome = self._stepped(state, np.tile(treatments, (_rows(state), 1)), step_rng)
            first_ending = np.where(first_ending > 0, first_ending, outcome)
        return 1.0 * (first_ending == 1) if self.outcome_kind == "event" else outcome

    def _check_exact_truth(self, states: State, outcome_deviation: float) -> None:
        """`expected_outcome` may differ from a mean of replays by little more than that mean's own error."""
        rng = _rng(0)
        rows = rng.integers(self.patients * self.steps, size=CHECKED_ORIGINS)
        state = {name: array[rows] for name, array in _flat(states).items()}
        copies = {name: array.repeat(CHECKED_REPLAYS, axis=0) for name, array in state.items()}
        for doses in ([[0.0], [1.0], [0.0]], [[1.0], [0.0], [1.0]]):
            plan = np.repeat(doses, len(self.treatment_names), axis=1)
            replays = self._replay(copies, plan, rng).reshape(CHECKED_ORIGINS, CHECKED_REPLAYS)
            squared_gap = np.mean((self._expected(state, plan, rng) - replays.mean(axis=1)) ** 2)
            tolerance = 3 * replays.var(axis=1).mean() / CHECKED_REPLAYS + (0.01 * outcome_deviation) ** 2
            if squared_gap > tolerance:
                raise InputError(
                    f"{type(self).__name__}.expected_outcome is not the mean of replays of `step`: under the "
                    f"plan {plan.tolist()} they differ by about {np.sqrt(squared_gap):.3g}. Mend it, or "
                    "remove it."
                )

    # Each of the following calls one of the subclass's functions on copies, and checks what it returns.

    def _first_state(self, rng: np.random.Generator) -> State:
        call = Call(self, "start")
        with call.explaining_errors():
            return call.checked_state(self.start(rng), self.patients)

    def _assigned(self, gamma: float, state: State, rng: np.random.Generator) -> Array:
        call = Call(self, "assign")
        with call.explaining_errors():
            given = np.asarray(self.assign(_copy(state), gamma, rng), dtype=np.float64)
        if given.ndim == 1 and len(self.treatment_names) == 1:
            given = given[:, None]
        return call.checked_array(given, (_rows(state), len(self.treatment_names)))

    def _stepped(self, state: State, treatments: Array, rng: np.random.Generator) -> tuple[State, Array]:
        call = Call(self, "step")
        with call.explaining_errors():
            result = self.step(_copy(state), treatments.copy(), rng)
            return call.checked_step(result, state, len(treatments))

    def _columns(self, state: State, names: tuple[str, ...]) -> Array:
        call = Call(self, "observe")
        with call.explaining_errors():
            seen = self.observe(_copy(state))
        columns = np.zeros((_rows(state), len(names)))
        for i, name in enumerate(names):
            if name not in seen:
                raise InputError(
                    f"{type(self).__name__} names the column '{name}', but its state has only "
                    f"{', '.join(seen)}. Add it in `start`, or rename it."
                )
            columns[:, i] = call.checked_array(seen[name], (_rows(state),), f"'{name}'")
        return columns

    def _scored(self, state: State) -> Array:
        call = Call(self, "is_scored")
        with call.explaining_errors():
            return call.checked_array(self.is_scored(_copy(state)), (self.patients,)).astype(bool)

    def _dropout_chance(self, state: State) -> Array:
        call = Call(self, "dropout_chance")
        with call.explaining_errors():
            return call.checked_array(self.dropout_chance(_copy(state)), (self.patients,))

    def _expected(self, state: State, plan: Array, rng: np.random.Generator) -> Array:
        call = Call(self, "expected_outcome")
        with call.explaining_errors():
            means = self.expected_outcome(_copy(state), plan.copy(), rng)
            return call.checked_array(means, (_rows(state),))


def _rng(*seeds: int) -> np.random.Generator:
    return np.random.default_rng(seeds)


def _rows(state: State) -> int:
    return len(next(iter(state.values())))


def _copy(state: State) -> State:
    """A simulator gets copies, so that it may change its arguments in place."""
    return {name: array.copy() for name, array in state.items()}


def _flat(states: State) -> State:
    """Arrays of [patients, steps, ...] as arrays with a row for each origin."""
    return {name: array.reshape(-1, *array.shape[2:]) for name, array in states.items()}
