"""A suite's cells, all checked before any of them trains."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from ...datasets import InputError, Simulator, Split
from ...datasets.core.checks import check_effects, check_factual
from ...datasets.core.harder import KEYS as HARDER_KEYS
from ...methods import Method
from ...methods.core.checks import require_windows
from ...methods.core.oracle import Oracle
from ...methods.planning.plans import MAX_COMBINED_TREATMENTS
from ..measures import BLIP_ERRORS, INTERVALS, PLANS, RULES, TIMES
from ..measures.plans import scored_plans
from ..measures.rules import scored_rules
from ..storage.names import run_name as run_name
from ..storage.store import Store
from .axes import shown, sweep_text
from .building import Config, build
from .catalog import Catalog
from .changes import Changes
from .config import Flat, flatten
from .horizons import longest_possible, own_longest_tau
from .identity import data_digest, digest, measures_digest, method_digest, simulator_digest
from .overrides import parse_override
from .suite import Axes, Suite, suite_parts  # noqa: F401 (Axes is importable from here)
from .tuned import Tuned, tuned_for, tuned_settings


class Contender(NamedTuple):
    """A method on a backbone, as every cell of one part of a suite has it."""

    name: str
    backbone: str
    settings: Config
    method: Method
    code: str  # the hash of its code
    swept: Flat
    longest_tau: int  # of the suite's own file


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
    settings: Config  # what builds the method, but for the seed and the device
    identity: dict[str, str]  # the fingerprints of the data and of the code
    family: str = ""  # the method that it follows, or its own name
    fit_horizon: int = 0  # the suite's longest tau, for a method that serves all horizons from one fit
    pools_horizons: bool = False  # so that its result depends on `fit_horizon`
    measures: tuple[str, ...] = ()  # taken besides the scores
    inapplicable: str = ""  # why the method cannot take this data, if it cannot
    timed_on: str = ""  # the device, if the run measures times
    swept: Flat = field(default_factory=dict)  # its values of the settings that are swept or overridden
    bootstrap: int = 0  # the refits that give it intervals
    rules: dict[str, str] = field(default_factory=dict)  # the texts of those that it is scored on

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

    def _on(self, device: str) -> "Grid":
        """Times are of one device, so a run that measures them is another run on another device."""
        if not any(TIMES in cell.measures and not cell.timed_on for cell in self.cells):
            return self
        if device == "auto":
            raise InputError(
                "Times on a cluster must all be of one device. Add --device cpu or --device cuda."
            )
        ids = [cell.run_id if device == "cpu" else digest([cell.run_id, device]) for cell in self.cells]
        cells = [replace(cell, run_id=i, timed_on=device) for cell, i in zip(self.cells, ids, strict=True)]
        return replace(self, cells=cells)

    @cached_property
    def data_columns(self) -> dict[str, str]:
        """How the result table names this data. Rows with different `data_id`s are never pooled."""
        identity, name = self.simulator.identity(), self.simulator._name
        if self.simulator.revision > 1:
            identity = identity | {"revision": self.simulator.revision}
        details = ", ".join(f"{key} {value}" for key, value in identity.items() if key != "source")
        return {
            "dataset": name,
            "source": identity["source"],
            "data": f"{self.simulator.describe()}; {details}",
            "data_id": digest([name, identity, simulator_digest(self.simulator)]),
            **({"patients": str(identity["patients"])} if "patients" in identity else {}),
            **{key: shown(value) for key, value in self.swept.items()},
        }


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
    by_data: dict[str, list[Suite]] = {}
    for part in (every := suite_parts(catalog, suite, overrides)):
        by_data.setdefault(digest(_data_settings(part)), []).append(part)
    swept = dict.fromkeys(key for part in every for key in part.swept)
    grids = [_grid(catalog, parts, store, list(swept)) for parts in by_data.values()]
    used = {key for grid in grids for cell in grid.cells for key in (*cell.swept, *grid.swept)}
    if idle := [key for key in swept if key not in used and key in dict(map(parse_override, overrides))]:
        raise InputError(
            f"{idle[0]} is swept, but changes no run of this grid. Leave it out, or add a method that has it."
        )
    return grids


def _data_settings(part: Suite) -> Flat:
    """Data that is made harder by nothing is the plain data."""
    settings = {f"dataset.harder.{key}": 0 for key in HARDER_KEYS} | dict(
        flatten(part.config["dataset"], "dataset.")
    )
    return {
        key: (value or 0) if key.startswith("dataset.harder.") else value for key, value in settings.items()
    }


def _grid(catalog: Catalog, parts: list[Suite], store: Store | None, swept: list[str]) -> Grid:
    first, checked = parts[0], store.run_ids() if store else set()
    tuned = tuned_for(first, store)
    cells: dict[tuple[Any, ...], Cell] = {}
    for part in parts:
        for cell in _cells(part, _contenders(catalog, part, tuned, store), checked):
            backbone = cell.backbone if "backbone" in cell.settings else ""
            cells.setdefault((cell.method, backbone, cell.gamma, cell.tau, cell.seed, cell.sweep), cell)
    datasets = list(dict.fromkeys((cell.seed, cell.gamma) for cell in cells.values()))
    ordered = sorted(cells.values(), key=lambda cell: datasets.index((cell.seed, cell.gamma)))
    notes = tuned.notes(*parts) if tuned else []
    values = {key: value for key, value in _data_settings(first).items() if key in swept}
    return Grid(first.name, first.config["dataset"], first.simulator, ordered, notes, values)


def _contenders(catalog: Catalog, suite: Suite, tuned: Tuned | None, store: Store | None) -> list[Contender]:
    changes = Changes(suite, store)
    contenders = []
    for backbone, name in itertools.product(suite.axes.backbones, suite.axes.methods):
        settings, method = tuned_settings(suite, tuned, name, backbone)
        contender = Contender(
            name=name,
            backbone=backbone,
            settings=settings,
            method=method,
            code=method_digest(settings),
            swept=changes.of(name, backbone, settings) | suite.reaching(suite.swept, name, backbone),
            longest_tau=own_longest_tau(catalog, suite, name) if method.supports.all_horizons else 0,
        )
        contenders.append(contender)
    has_intervals = suite.bootstrap or any(contender.method.gives_intervals for contender in contenders)
    if INTERVALS in suite.measures and not has_intervals:
        raise InputError(
            "None of these methods gives intervals. Add bootstrap=20, which refits each 20 times."
        )
    return contenders


def _cells(suite: Suite, contenders: list[Contender], checked: set[str]) -> Iterator[Cell]:
    """`checked` holds the ids of the runs whose method is known to take their data."""
    for seed, gamma in itertools.product(suite.axes.seeds, suite.axes.gammas):
        suite.simulator.check_gamma(gamma)
        split = suite.simulator.split(gamma, seed)
        data = _Data(gamma, seed, split, data_digest(split), _unfit_treatments(split))
        horizons = [_shared_horizon(suite, contender, data) for contender in contenders]
        for tau in suite.axes.taus:
            split.test.truth.check_horizon(tau)
            for contender, horizon in zip(contenders, horizons, strict=True):
                cell = _cell(suite, contender, data, tau, max(tau, horizon))
                if cell.run_id not in checked and not cell.inapplicable:
                    contender.method.check(split.train.panel, split.val.panel, tau)
                yield cell
            require_windows(split.test.panel, tau, "test")
        _check_truth(suite, split)


class _Data(NamedTuple):
    gamma: float
    seed: int
    split: Split
    fingerprint: str
    unfit_treatments: str  # why a method for binary treatments cannot take it, if it cannot


def _shared_horizon(suite: Suite, contender: Contender, data: _Data) -> int:
    """That of the fit which serves every tau up to it. It is 0 for a method that is fitted for each tau."""
    if not _serves_every_tau(contender.method, suite, data.split):
        return 0
    return longest_possible(contender.method, data.split, contender.longest_tau)


def _cell(suite: Suite, contender: Contender, data: _Data, tau: int, horizon: int) -> Cell:
    name, method, settings = contender.name, contender.method, contender.settings
    refits = 0 if method.gives_intervals or method.role == "reference" else suite.bootstrap
    inapplicable = "" if method.supports.continuous_treatments else data.unfit_treatments
    rules = {}
    if RULES in suite.measures:
        rules = scored_rules(suite.simulator, method, data.split, tau)
        if not rules:
            inapplicable = "it cannot follow these rules"
    identity = [
        name,
        contender.backbone if "backbone" in settings else "",
        data.gamma,
        tau,
        data.seed,
        settings,
        data.fingerprint,
        contender.code,
        horizon if method.supports.pools_horizons else None,
        measures_digest(suite.measures),
        contender.swept,
        refits,
        list(rules.values()),
    ]
    is_variant = name in suite.labels
    return Cell(
        run_id=digest(identity),
        method=name,
        backbone=contender.backbone,
        gamma=data.gamma,
        tau=tau,
        seed=data.seed,
        label=suite.labels[name] if is_variant else method.name,
        role="ablation" if is_variant else method.role,
        settings=settings,
        identity={"data_fingerprint": data.fingerprint, "code_fingerprint": contender.code},
        family=suite.family(name),
        fit_horizon=horizon,
        pools_horizons=method.supports.pools_horizons,
        measures=suite.measures,
        inapplicable=inapplicable,
        swept=contender.swept,
        bootstrap=refits,
        rules=rules,
    )


def _check_truth(plan: Suite, split: Split) -> None:
    if BLIP_ERRORS in plan.measures and not split.test.truth.additive:
        raise InputError(
            f"The effects of {plan.simulator._name} do not add up, so it has no true blips. Leave out "
            "measure=blip_errors, or use measure=plans."
        )
    for tau in plan.axes.taus:
        plans = list(scored_plans(split.train.panel, tau).values())
        check_effects(split.test, plans if PLANS in plan.measures else plans[:1])
    check_factual(split.train)


def _unfit_treatments(split: Split) -> str:
    """Why a method that classifies combinations of binary treatments cannot take this data."""
    names, binary = split.train.panel.treatment_names, split.train.panel.binary & split.val.panel.binary
    if not binary.all():
        return f"it needs treatments that are 0 or 1, and '{names[binary.argmin()]}' is not"
    return f"it takes at most {MAX_COMBINED_TREATMENTS} treatments" * (len(names) > MAX_COMBINED_TREATMENTS)


def _serves_every_tau(method: Method, plan: Suite, split: Split) -> bool:
    """A fit for given plans serves their beginnings, and those are not a shorter tau's further plans."""
    if isinstance(method, Oracle):
        method.reveal(split.train.truth, split.val.truth)  # what it supports depends on the truth
    if RULES in plan.measures:
        return False
    if not method.supports.all_horizons or method.supports.new_plans:
        return method.supports.all_horizons
    return PLANS not in plan.measures and next(split.test.truth.published_rows(0), None) is None
