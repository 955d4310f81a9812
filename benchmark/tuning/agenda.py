"""Which searches a suite needs, where they run, and their trials."""

from copy import deepcopy
from dataclasses import dataclass, replace
from statistics import median_low
from typing import Any

from pydantic import NonNegativeFloat, NonNegativeInt, ValidationError

from ...datasets import InputError
from ...datasets.core.settings import settings
from ...methods import Method
from ..storage.names import flatten
from ..suites.building import build, invalid
from ..suites.config import Flat
from ..suites.identity import method_digest
from ..suites.suite import Suite
from ..suites.tuned import FIRST_STAGE, NO_BACKBONE, part_of, tuned_name
from .screening import screening_epochs
from .space import Ranges, Space, candidates
from .trials import Observed, Trial, with_scoring


@settings
class Point:
    """The place in the grid at which the settings are tuned."""

    gamma: NonNegativeFloat
    tau: NonNegativeInt
    seed: NonNegativeInt


@dataclass(frozen=True)
class Search:
    """The search for one part of a method: its first stage, or the rest of it on one backbone."""

    method: str
    part: str
    backbone: str
    ranges: Ranges


class Agenda:
    """The searches that a suite needs, and the observed patients that they all use."""

    def __init__(self, suite: Suite, space: Space, budget: int) -> None:
        self.suite = suite
        self.space = space
        self.budget = budget
        self.dataset = tuned_name(suite)
        self.point = _point(suite)
        self.horizons = tuple(sorted({self.point.tau, max(suite.axes.taus)}))
        train, val, _ = suite.simulator.split(self.point.gamma, self.point.seed)
        self.observed = Observed(train.panel, val.panel)
        self.first_stages: dict[str, Search] = {}
        self.rest: dict[tuple[str, str], Search] = {}
        for name in suite.axes.methods:
            self._add(name)
        if not self.searches:
            raise InputError(
                "None of these methods has settings in the search space. Name an estimator in methods=, or "
                "give a method of your own its ranges under 'search' in its YAML file."
            )
        for search in self.searches:
            self.trials(search, {})  # refuses a wrong key or value before anything trains

    @property
    def searches(self) -> list[Search]:
        return [*self.first_stages.values(), *self.rest.values()]

    def _add(self, name: str) -> None:
        """An ablation takes its leader's settings, and a reference row is not tuned."""
        suite = self.suite
        cls = suite.method_class(name)
        if name in suite.leaders and (cls.role == "ablation" or name in suite.labels):
            self._add(suite.leaders[name])
        elif cls.role != "reference":
            self._add_first_stage(name)
            for backbone in suite.axes.backbones:
                self._add_rest(name, backbone)

    def _add_first_stage(self, name: str) -> None:
        """Methods of one family that have the same first stage share one search for it."""
        suite = self.suite
        keys = suite.method_class(name).first_stage
        if keys is None:
            return
        leader = suite.family(name)
        owner = leader if suite.method_class(leader).first_stage == keys else name
        backbone = self._first_stage_backbone(owner, keys.backbone)
        ranges = self.space.network(backbone, backbone_key=keys.backbone, training_key=keys.training)
        ranges |= self.space.first_stage.get(owner, {})
        if ranges:
            self.first_stages[owner] = Search(owner, FIRST_STAGE, suite.axes.backbones[0], ranges)

    def _add_rest(self, name: str, backbone: str) -> None:
        part = part_of(self.suite, name, backbone)
        known = dict(flatten(self.suite.method_settings(name, backbone)))
        searched_backbone = "" if part == NO_BACKBONE else backbone
        network = self.space.network(searched_backbone, backbone_key="backbone", training_key="training")
        ranges = {key: value for key, value in network.items() if _has_group(known, key)}
        ranges |= self.space.method.get(name, {})
        if ranges:
            self.rest.setdefault((name, part), Search(name, part, backbone, ranges))

    def _first_stage_backbone(self, name: str, key: str) -> str:
        """The name of the backbone that the method has under `key`, or no text if it is none of the known."""
        target = dict(flatten(self.suite.config["method"][name])).get(f"{key}._target_")
        for backbone, entry in self.suite.config["backbone"].items():
            if entry["_target_"] == target:
                return str(backbone)
        return ""

    def trials(self, search: Search, frozen: Flat) -> list[Trial]:
        """`frozen` holds the first stage's chosen settings. A key that the user has set is not searched."""
        point = self.point
        train = self.observed.train
        inputs = len(train.static_names + train.covariate_names + train.treatment_names) + 1
        drawn = candidates(search.ranges, inputs, point.seed, self.budget)
        searched = {
            key for key in search.ranges if not self.suite.is_pinned(search.method, search.backbone, key)
        }
        trials: dict[str, Trial] = {}
        for values in [*self.space.fixed_trials(search.ranges), *drawn]:
            entry = self.suite.method_settings(search.method, search.backbone, frozen | values)
            method = build(entry, Method, f"method.{search.method}")
            method.check(*self.observed, self.horizons[-1])
            # One fit at the longest horizon is scored at every step on the way.
            horizons = self.horizons[-1:] if method.supports.all_horizons else self.horizons
            identity = {
                "data_fingerprint": self.observed.fingerprint,
                "code_fingerprint": method_digest(with_scoring(entry)),
            }
            trial = Trial(
                method=search.method,
                part=search.part,
                number=len(trials),
                gamma=point.gamma,
                tau=point.tau,
                seed=point.seed,
                values={key: value for key, value in flatten(entry) if key in searched},
                settings=entry,
                identity=identity,
                horizons=horizons,
            )
            trials.setdefault(trial.run_id, trial)
        return list(trials.values())[: self.budget]

    def screening(self, trial: Trial) -> Trial | None:
        """The trial with fewer epochs in the stage that is searched, or None if that stage has no epochs."""
        keys = self.suite.method_class(trial.method).first_stage
        training_key = keys.training if keys and trial.part == FIRST_STAGE else "training"
        settings = deepcopy(trial.settings)
        group = settings
        for name in training_key.split("."):
            group = group.get(name, {})
        if "epochs" not in group:
            return None
        group["epochs"] = screening_epochs(group["epochs"])
        return replace(trial, settings=settings, screening=True)


def _has_group(known: Flat, key: str) -> bool:
    return f"{key.rpartition('.')[0]}._target_" in known


def _point(suite: Suite) -> Point:
    """If the wanted gamma or tau is not in the grid, the grid's middle value is used."""
    axes = suite.axes
    try:
        wanted = Point(**suite.config["tuning"])
    except ValidationError as error:
        raise invalid(error, "tuning") from None

    def among(value: Any, values: list[Any]) -> Any:
        return value if value in values else median_low(values)

    seed = wanted.seed if len(axes.seeds) > 1 else axes.seeds[0]
    return Point(gamma=among(wanted.gamma, axes.gammas), tau=among(wanted.tau, axes.taus), seed=seed)
