"""Checks of what a `StepSimulator`'s own functions do, with errors that name the faulty function."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError
from .panel import Array
from .simulation import Simulator
from .world import State


class Call(NamedTuple):
    """A call of one of the functions that a simulator's author writes."""

    simulator: Simulator
    function: str

    def __str__(self) -> str:
        return f"{type(self.simulator).__name__}.{self.function}"

    def checked_array(self, values: Any, shape: tuple[int, ...], what: str = "an array") -> Array:
        array = np.array(values)
        if array.shape != shape:
            raise InputError(
                f"{self} gives {what} of shape {array.shape}, and must give {shape}: a row for each row of "
                "the state."
            )
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise InputError(
                f"{self} gives {what} with values that are missing, infinite or no numbers. "
                "Keep the state within bounds under every plan."
            )
        return array

    def checked_state(self, state: Any, rows: int) -> State:
        if not isinstance(state, Mapping) or not state:
            raise InputError(f"{self} must give the state as a dictionary of arrays.")
        return {
            name: self.checked_array(array, (rows, *np.shape(array)[1:]), f"'{name}'")
            for name, array in state.items()
        }

    def checked_step(self, result: Any, state: State, rows: int) -> tuple[State, Array]:
        """The next state and the outcome, from the `result` of a step that began in `state`."""
        if not (isinstance(result, tuple) and len(result) == 2):
            raise InputError(f"{self} must return the next state and the outcome.")
        next_state, outcome = result
        next_state = self.checked_state(next_state, rows)
        if _shapes(next_state) != _shapes(state):
            raise InputError(
                f"{self} turns a state of {_listed_shapes(state)} into one of {_listed_shapes(next_state)}. "
                "Return every entry, in its shape."
            )
        return next_state, self.checked_array(outcome, (rows,), "an outcome").astype(float)

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Turn whatever the function raises into an `InputError` that names its line."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # the simulator's author may raise anything
            failure = f"{self} failed{self._place_of(error)}: {type(error).__name__}"
            if self.function in ("step", "assign") and isinstance(error, ValueError):
                raise InputError(
                    f"{failure}: {str(error).strip()}. It must work on any number of rows, so take that "
                    "number from the state."
                ) from error
            raise InputError(f"{failure}: {error}. Mend that line.") from error

    def _place_of(self, error: Exception) -> str:
        frames = inspect.getinnerframes(error.__traceback__) if error.__traceback__ else []
        for frame in frames:
            if frame.function == self.function:
                return f" ({frame.filename}, line {frame.lineno})"
        return ""


def check_class(simulator: Simulator) -> None:
    """Refuse two slips: a default that is no field and would be silently ignored, and a text for a tuple."""
    cls = type(simulator)
    declared = inspect.get_annotations(cls) if "__dataclass_fields__" in vars(cls) else {}
    for name in (field.name for field in fields(simulator)):
        if name in vars(cls) and name not in declared:
            raise InputError(
                f"{cls.__name__}.{name} is no setting. Decorate the class with @configurable, and write "
                f"it with its type, as in '{name}: int = {vars(cls)[name]}'."
            )
    for name in ("static_names", "covariate_names", "treatment_names"):
        if isinstance(getattr(simulator, name), str):
            raise InputError(f"{cls.__name__}.{name} must be a tuple, as in ('x',). Add the comma.")


def check_repeats(simulator: Simulator, step: int, what: str, replayed: Array, factual: Array) -> None:
    if not np.allclose(replayed, factual, rtol=1e-9, atol=0):
        raise InputError(
            f"A replay of {type(simulator).__name__} does not reproduce its own trajectory: at step {step}, "
            f"{what} differs for the same state, treatments and random numbers. In `step`, draw only from "
            "`rng`, and keep nothing outside the state."
        )


def _shapes(state: State) -> dict[str, tuple[int, ...]]:
    return {name: array.shape for name, array in state.items()}


def _listed_shapes(state: State) -> str:
    return ", ".join(f"{name} {array.shape}" for name, array in state.items())
