"""Search spaces, and the candidates that Optuna's random sampler draws from them."""

import math
from typing import Annotated, Self

import optuna
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PositiveFloat,
    PositiveInt,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from ...datasets import InputError
from ...datasets.core.errors import unknown
from ..suites.catalog import Catalog
from ..suites.config import Flat

INPUTS = "inputs"  # the number of input columns, which the paper calls C
DRAWS_PER_TRIAL = 20  # after this many repeats for each trial, the space is taken to be exhausted


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class LogRange(_Strict):
    low: PositiveFloat
    high: PositiveFloat

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high:
            raise ValueError("low is above high")
        return self


class Relative(_Strict):
    """A size as a multiple of an earlier key of its group or of `inputs`, rounded up."""

    of: str
    times: Annotated[list[PositiveFloat], Field(min_length=1)]
    multiple: PositiveInt = 1


Range = Annotated[list[bool | int | float | str], Field(min_length=1)] | LogRange | Relative
Ranges = dict[str, Range]


class BackboneRanges(BaseModel):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: Ranges

    training: Ranges = {}  # in place of the common ranges, on this backbone


class Space(_Strict):
    description: str = ""
    start_at_defaults: bool = False
    # The settings that the next trial changes from their defaults, each named by the last part of its key.
    then_change: dict[str, bool | int | float | str] = {}
    training: Ranges = {}
    backbone: dict[str, BackboneRanges] = {}
    method: dict[str, Ranges] = {}  # a method's own settings
    first_stage: dict[str, Ranges] = {}  # those of them that belong to its first stage

    def fixed_trials(self, ranges: Ranges) -> list[Flat]:
        """The trials that come before the random ones, as changes to the default settings."""
        names = {key: key.rpartition(".")[2] for key in ranges}
        changes = {key: self.then_change[name] for key, name in names.items() if name in self.then_change}
        trials: list[Flat] = []
        if self.start_at_defaults:
            trials.append({})
        if changes:
            trials.append(changes)
        return trials

    def network(self, backbone: str, backbone_key: str, training_key: str) -> Ranges:
        """The ranges of a network whose settings a method keeps under these two keys."""
        own = self.backbone.get(backbone, BackboneRanges.model_validate({}))
        ranges = {f"{backbone_key}.{key}": value for key, value in (own.model_extra or {}).items()}
        training = self.training | own.training
        return ranges | {f"{training_key}.{key}": value for key, value in training.items()}


def load_space(catalog: Catalog, name: str) -> Space:
    """The named space. A method that it gives no ranges takes those under `search` in its own file."""
    catalog.require("search", name)
    own = {}
    for method in catalog.names("method"):
        written = catalog.entry("method", method).get("search", {})
        try:
            own[method] = TypeAdapter(Ranges).validate_python(written)
        except ValidationError as error:
            raise InputError(
                f"Cannot read 'search' in {catalog.files['method'][method]}. Give each setting a list of "
                "values, or {low: A, high: B}."
            ) from error
    try:
        space = Space.model_validate(catalog.read("search", name))
    except ValidationError as error:
        where = ".".join(str(part) for part in error.errors()[0]["loc"] if "[" not in str(part))
        raise InputError(
            f"Cannot read '{where}' in {catalog.files['search'][name]}. A range is a list of values, "
            "{low: A, high: B} or {of: KEY, times: [...]}, under training, backbone, method or first_stage."
        ) from error
    space.method = {method: ranges for method, ranges in own.items() if ranges} | space.method
    return space


def candidates(ranges: Ranges, inputs: int, seed: int, count: int) -> list[Flat]:
    """Up to `count` distinct candidates. The same ranges give the same, and a larger count only adds more."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed % 2**32))
    drawn: list[Flat] = []
    for _ in range(DRAWS_PER_TRIAL * count):
        if len(drawn) == count:
            break
        values = _draw(study.ask(), ranges, inputs)
        if values not in drawn:
            drawn.append(values)
    return drawn


def _draw(trial: optuna.Trial, ranges: Ranges, inputs: int) -> Flat:
    values: Flat = {}
    for key, choice in ranges.items():
        if isinstance(choice, LogRange):
            values[key] = float(f"{trial.suggest_float(key, choice.low, choice.high, log=True):.3g}")
        elif isinstance(choice, Relative):
            sizes = _sizes_beside(key, values) | {INPUTS: inputs}
            if choice.of not in sizes:
                raise unknown(f"size for {key} to be a multiple of", choice.of, sizes)
            size = sizes[choice.of] * trial.suggest_categorical(key, choice.times)
            values[key] = choice.multiple * math.ceil(size / choice.multiple)
        else:
            values[key] = trial.suggest_categorical(key, choice)
    return values


def _sizes_beside(key: str, values: Flat) -> dict[str, int]:
    """The whole numbers among the `values` that are in the same group as `key`, by their last names."""
    group, _, _ = key.rpartition(".")
    sizes = {}
    for other, value in values.items():
        other_group, _, name = other.rpartition(".")
        if other_group == group and isinstance(value, int):
            sizes[name] = value
    return sizes
