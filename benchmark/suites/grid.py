"""A suite's cells, all checked before any of them trains."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from ...datasets import InputError, Simulator, Split
from ...datasets.core.checks import check_effects, check_factual
from ...datasets.core.harder import HARDER_KEYS
from ...methods import Method
from ...methods.core.checks import require_windows
from ...methods.core.oracle import Oracle
from ...methods.planning.plans import MAX_COMBINED_TREATMENTS
from ..measures import BLIP_ERRORS, INTERVALS, PLANS, RULES, TIMES
from ..measures.plans import scored_plans
from ..measures.rules import scored_rules
from ..storage.names import digest, flatten, run_name
from ..storage.store import Store
from .axes import override_text, sweep_text
from .building import Config, build
from .catalog import Catalog
from .changes import Changes
from .config import Flat
from .horizons import longest_possible, own_longest_tau
from .identity import data_digest, measures_digest, method_digest, method_source, simulator_digest
from .overrides import parse_overrides
from .suite import Suite, suite_parts
from .tuned import Tuned, tuned_for, tuned_settings


class _ConfiguredMethod(NamedTuple):
    """A method on a backbone, with the settings that it has in every cell of one part of a suite."""

    name: str
    backbone: str
    settings: Config
    method: Method
    code_fingerprint: str
    source: str
    swept: Flat
    longest_tau: int  # in the suite's own file


class _Data(NamedTuple):
    """One simulated dataset."""

    gamma: float
    seed: int
    split: Split
    fingerprint: str
    why_not_binary: str  # why a method for binary treatments cannot take it; empty if it can


@dataclass(frozen=True)
class Cell:
    """One run: a method on a backbone, for one simulated dataset and horizon."""

    run_id: str
    method: str
    backbone: str
    gamma: float
    tau: int
    seed: int
    label: str
    role: str
    settings: Config  # what builds the method, apart from the seed and the device
    identity: dict[str, str]  # the fingerprints of the data and of the code
    family: str = ""  # the method that it follows, or its own name
    fit_horizon: int = 0  # the suite's longest tau, for a method that serves all horizons from one fit
    pools_horizons: bool = False  # if so, its result depends on `fit_horizon`
    measures: tuple[str, ...] = ()  # what is measured besides the scores
    inapplicable: str = ""  # why the method cannot take this data, if it cannot
    timed_on: str = ""  # the device, if the run measures times
    swept: Flat = field(default_factory=dict)  # its values of the settings that are swept or overridden
    bootstrap: int = 0  # the number of refits that give it intervals
    rules: dict[str, str] = field(default_factory=dict)  # the text of each rule that it is scored on, by name
    source: str = ""  # the user's own code of the method

    @property
    def sweep(self) -> str:
        return sweep_text(self.swept)

    @property
    def horizon(self) -> int:
        return max(self.tau, self.fit_horizon)

    @property
    def name(self) -> str:
        return f"{run_name(self.method, self.backbone, self.gamma, self.tau, self.seed)} {self.sweep}".strip()

    def build(self, device: str) -> Method:
        return build({**self.settings, "seed": self.seed, "device": device}, Method, f"method.{self.method}")


@dataclass(frozen=True)
class Grid:
    suite: str
    dataset: Config
    simulator: Simulator
    cells: list[Cell]  # those of one simulated dataset are adjacent
    notes: list[str] = field(default_factory=list)  # on the settings that were tuned
    swept: Flat = field(default_factory=dict)  # the values that its data has of the swept `dataset.*` keys

    def on_device(self, device: str) -> "Grid":
        """The grid as it runs on this device. A run that measures times has another id on each device."""
        needs_device = any(TIMES in cell.measures and not cell.timed_on for cell in self.cells)
        if not needs_device:
            return self
        if device == "auto":
            raise InputError(
                "Times on a cluster must all be of one device. Add --device cpu or --device cuda."
            )
        cells = []
        for cell in self.cells:
            run_id = cell.run_id if device == "cpu" else digest([cell.run_id, device])
            cells.append(replace(cell, run_id=run_id, timed_on=device))
        return replace(self, cells=cells)

    @cached_property
    def data_columns(self) -> dict[str, str]:
        """How the result table names this data. Rows with different `data_id`s are never pooled."""
        name = self.simulator.name_in_results
        identity = self.simulator.identity()
        if self.simulator.revision > 1:
            identity = identity | {"revision": self.simulator.revision}
        details = ", ".join(f"{key} {value}" for key, value in identity.items() if key != "source")
        columns = {
            "dataset": name,
            "source": identity["source"],
            "data": f"{self.simulator.describe()}; {details}",
            "data_id": digest([name, identity, simulator_digest(self.simulator)]),
        }
        if "patients" in identity:
            columns["patients"] = str(identity["patients"])
        return columns | {key: override_text(value) for key, value in self.swept.items()}


def plan_grid(catalog: Catalog, suite: str, overrides: Sequence[str], store: Store | None = None) -> Grid:
    """The grid of a suite that has one dataset."""
    grid, *others = plan_grids(catalog, suite, overrides, store)
    if others:
        raise InputError(
            f"The suite {suite} has several datasets. Choose one with dataset=NAME, and one size with "
            "dataset.patients=N."
        )
    return grid


def plan_grids(
    catalog: Catalog, suite: str, overrides: Sequence[str], store: Store | None = None
) -> list[Grid]:
    """A grid for each dataset. The cells take the settings tuned in `store`, or else the package's."""
    parts = suite_parts(catalog, suite, overrides)
    by_data: dict[str, list[Suite]] = {}
    for part in parts:
        by_data.setdefault(digest(_data_settings(part)), []).append(part)
    swept = list(dict.fromkeys(key for part in parts for key in part.swept))
    grids = [_grid(catalog, same_data, store, swept) for same_data in by_data.values()]
    used = {key for grid in grids for cell in grid.cells for key in (*cell.swept, *grid.swept)}
    for key in swept:
        if key not in used and key in parse_overrides(overrides):
            raise InputError(
                f"{key} is swept, but changes no run of this grid. Leave it out, or add a method that has it."
            )
    return grids


def _data_settings(part: Suite) -> Flat:
    """The `dataset.*` keys. A `harder` key that is absent or null counts as 0, which gives the same data."""
    harder = [f"dataset.harder.{key}" for key in HARDER_KEYS]
    settings: Flat = dict.fromkeys(harder)
    settings |= flatten(part.config["dataset"], "dataset.")
    return settings | {key: settings[key] or 0 for key in harder}


def _grid(catalog: Catalog, parts: list[Suite], store: Store | None, swept: list[str]) -> Grid:
    """The grid of parts that have the same data. A cell that several of them have is taken once."""
    first = parts[0]
    stored = store.run_ids() if store else set()
    tuned = tuned_for(first, store)
    cells: dict[tuple[Any, ...], Cell] = {}
    for part in parts:
        methods = _configured_methods(catalog, part, tuned, store)
        for cell in _cells(part, methods, stored):
            backbone = cell.backbone if "backbone" in cell.settings else ""
            cells.setdefault((cell.method, backbone, cell.gamma, cell.tau, cell.seed, cell.sweep), cell)
    datasets = list(dict.fromkeys((cell.seed, cell.gamma) for cell in cells.values()))
    return Grid(
        suite=first.name,
        dataset=first.config["dataset"],
        simulator=first.simulator,
        cells=sorted(cells.values(), key=lambda cell: datasets.index((cell.seed, cell.gamma))),
        notes=tuned.notes(parts) if tuned else [],
        swept={key: value for key, value in _data_settings(first).items() if key in swept},
    )


def _configured_methods(
    catalog: Catalog, suite: Suite, tuned: Tuned | None, store: Store | None
) -> list[_ConfiguredMethod]:
    changes = Changes(suite, store)
    methods = []
    for backbone, name in itertools.product(suite.axes.backbones, suite.axes.methods):
        settings, method = tuned_settings(suite, tuned, name, backbone)
        configured = _ConfiguredMethod(
            name=name,
            backbone=backbone,
            settings=settings,
            method=method,
            code_fingerprint=method_digest(settings),
            source=method_source(settings),
            swept=changes.of(name, backbone, settings) | suite.deciding(suite.swept, name, backbone),
            longest_tau=own_longest_tau(catalog, suite, name) if method.supports.all_horizons else 0,
        )
        methods.append(configured)
    has_intervals = suite.bootstrap or any(configured.method.gives_intervals for configured in methods)
    if INTERVALS in suite.measures and not has_intervals:
        raise InputError(
            "None of these methods gives intervals. Add bootstrap=20, which refits each 20 times."
        )
    return methods


def _cells(suite: Suite, methods: list[_ConfiguredMethod], stored: set[str]) -> Iterator[Cell]:
    """`stored` holds the ids of stored runs. Their methods have been checked against their data before."""
    for seed, gamma in itertools.product(suite.axes.seeds, suite.axes.gammas):
        suite.simulator.check_gamma(gamma)
        split = suite.simulator.split(gamma, seed)
        data = _Data(
            gamma=gamma,
            seed=seed,
            split=split,
            fingerprint=data_digest(split),
            why_not_binary=_why_not_binary(split),
        )
        horizons = [_shared_horizon(suite, configured, split) for configured in methods]
        for tau in suite.axes.taus:
            split.test.truth.check_horizon(tau)
            for configured, horizon in zip(methods, horizons, strict=True):
                cell = _cell(suite, configured, data, tau, horizon=max(tau, horizon))
                if cell.run_id not in stored and not cell.inapplicable:
                    configured.method.check(split.train.panel, split.val.panel, tau)
                yield cell
            if split.test.panel.outcome_kind == "each":  # Other kinds are scored without a whole window.
                require_windows(split.test.panel, tau, "test")
        _check_truth(suite, split)


def _shared_horizon(suite: Suite, configured: _ConfiguredMethod, split: Split) -> int:
    """The horizon of the one fit that serves every tau up to it, or 0 if each tau needs its own fit."""
    if not _serves_every_tau(configured.method, suite, split):
        return 0
    return longest_possible(configured.method, split, configured.longest_tau)


def _cell(suite: Suite, configured: _ConfiguredMethod, data: _Data, tau: int, horizon: int) -> Cell:
    name = configured.name
    method = configured.method
    settings = configured.settings
    refits = 0 if method.gives_intervals or method.role == "reference" else suite.bootstrap
    inapplicable = "" if method.supports.continuous_treatments else data.why_not_binary
    if (kind := data.split.train.panel.outcome_kind) not in method.supports.outcome_kinds:
        inapplicable = f"it cannot take an outcome of the kind '{kind}'"
    rules = {}
    if RULES in suite.measures:
        rules = scored_rules(suite.simulator, method, data.split, tau)
        if not rules:
            inapplicable = "it cannot follow these rules"
    identity = [
        name,
        configured.backbone if "backbone" in settings else "",
        data.gamma,
        tau,
        data.seed,
        settings,
        data.fingerprint,
        configured.code_fingerprint,
        horizon if method.supports.pools_horizons else None,
        measures_digest(suite.measures),
        configured.swept,
        refits,
        list(rules.values()),
    ]
    is_variant = name in suite.labels
    return Cell(
        run_id=digest(identity),
        method=name,
        backbone=configured.backbone,
        gamma=data.gamma,
        tau=tau,
        seed=data.seed,
        label=suite.labels[name] if is_variant else method.name,
        role="ablation" if is_variant else method.role,
        settings=settings,
        identity={"data_fingerprint": data.fingerprint, "code_fingerprint": configured.code_fingerprint},
        family=suite.family(name),
        fit_horizon=horizon,
        pools_horizons=method.supports.pools_horizons,
        measures=suite.measures,
        inapplicable=inapplicable,
        swept=configured.swept,
        bootstrap=refits,
        rules=rules,
        source=configured.source,
    )


def _check_truth(suite: Suite, split: Split) -> None:
    if BLIP_ERRORS in suite.measures and not split.test.truth.additive:
        raise InputError(
            f"The effects of {suite.simulator.name_in_results} do not add up, so it has no true blips. "
            "Leave out measure=blip_errors, or use measure=plans."
        )
    for tau in suite.axes.taus:
        plans = list(scored_plans(split.train.panel, tau).values())
        check_effects(split.test, plans if PLANS in suite.measures else plans[:1])
    check_factual(split.train)


def _why_not_binary(split: Split) -> str:
    """Why a method that classifies combinations of binary treatments cannot take this data, if it cannot."""
    names = split.train.panel.treatment_names
    binary = split.train.panel.binary & split.val.panel.binary
    if not binary.all():
        return f"it needs treatments that are 0 or 1, and '{names[binary.argmin()]}' is not"
    if len(names) > MAX_COMBINED_TREATMENTS:
        return f"it takes at most {MAX_COMBINED_TREATMENTS} treatments"
    return ""


def _serves_every_tau(method: Method, suite: Suite, split: Split) -> bool:
    """Whether one fit at the longest horizon gives everything that is scored at the shorter ones."""
    if isinstance(method, Oracle):
        method.reveal(split.train.truth, split.val.truth)  # what it supports depends on the truth
    if RULES in suite.measures or not method.supports.all_horizons:
        return False
    if method.supports.new_plans:
        return True
    # This method answers only for the first steps of the plans that it was fitted for. That is enough for
    # the main contrast, but not for the other plans that a shorter tau may be scored on.
    has_published_plans = next(split.test.truth.published_rows(0), None) is not None
    return PLANS not in suite.measures and not has_published_plans
