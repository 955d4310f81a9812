"""One trial, as a worker computes it. Its data is two panels: there is no truth and no test patient."""

import math
import time
import traceback
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import NamedTuple

import torch

from ...datasets import Panel
from ...methods import Method
from ..pool.jobs import Workspace
from ..running.execute import one_line, require_planned_code
from ..running.shared_data import unchanged
from ..storage.names import digest
from ..storage.store import Record
from ..suites.building import Config, build
from ..suites.config import Flat
from ..suites.identity import now, panel_summary, provenance
from ..suites.tuned import FIRST_STAGE
from .trial_score import trial_score


class Observed(NamedTuple):
    train: Panel
    val: Panel

    @property
    def fingerprint(self) -> str:
        return digest([panel_summary(panel) for panel in self])


@dataclass(frozen=True)
class Trial:
    method: str
    part: str  # a backbone, or the first stage
    number: int
    gamma: float
    tau: int
    seed: int
    values: Flat  # of the settings that are searched
    settings: Config
    identity: dict[str, str]
    horizons: tuple[int, ...] = ()  # at which it is scored, if not at `tau` alone
    screening: bool = False  # a short run, which only decides whether the trial is trained in full

    @property
    def scored_at(self) -> tuple[int, ...]:
        return self.horizons or (self.tau,)

    @property
    def run_id(self) -> str:
        return digest(
            [self.method, self.part, self.scored_at, self.seed, self.settings, self.identity, self.screening]
        )

    def record(self, error: str = "", **results: float) -> Record:
        keys = {key: getattr(self, key) for key in ("method", "part", "number", "gamma", "tau", "seed")}
        keys |= {"horizons": " ".join(map(str, self.scored_at)), "screening": self.screening}
        status = {"status": "failed" if error else "ok", "error": error}
        return {
            "row": {**keys, **results, **status, "run_id": self.run_id, "finished_at": now()},
            "config": {**keys, "searched": self.values, "method": self.settings},
            "diagnostics": {},
            "stages": {},
            "provenance": {**provenance(), **self.identity, "device": "", "threads": 1},
            "traceback": "",
        }


def with_scoring(settings: Config) -> Config:
    """A config that names all the code of a trial, for its fingerprint: the method's and the score's."""
    return {"method": settings, "score": {"_target_": f"{trial_score.__module__}.{trial_score.__name__}"}}


def run_trial(trial: Trial, workspace: Workspace, device: str) -> Record:
    started = time.perf_counter()
    first_stage = trial.part == FIRST_STAGE
    try:
        require_planned_code(trial.identity, workspace.data.fingerprint, with_scoring(trial.settings))
        method = build({**trial.settings, "seed": trial.seed, "device": device}, Method, trial.method)
        train, val = workspace.data
        scores = []
        with unchanged(workspace.data, workspace, method.name):
            for horizon in trial.scored_at:
                # Only the chosen first stage is used again, so the candidates are not kept.
                shared = {} if first_stage else workspace.shared
                scores.append(
                    trial_score(method, train, val, horizon, first_stage=first_stage, shared=shared)
                )
        score = fmean(scores)
        if not math.isfinite(score):
            raise FloatingPointError("The score is not finite.")
    except (Exception, SystemExit) as error:
        return trial.record(one_line(error)) | {"traceback": traceback.format_exc()}
    record = trial.record(score=score, fit_seconds=time.perf_counter() - started)
    if log := getattr(method, "log", None):  # a method that scores itself may not keep one
        record["stages"] = {name: asdict(stage) for name, stage in log.stages.items()}
        record["provenance"] |= {"device": method.torch_device.type, "threads": torch.get_num_threads()}
    return record
