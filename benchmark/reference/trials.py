"""The trials of a study's finished searches."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ...datasets.core.errors import InputError
from ..storage.store import Record, Store, read_records
from ..suites.tuned import Tuned
from .holders import Holder
from .study import REMEDY, Study
from .tables import totals, write_csv

Json = dict[str, Any]
_SEARCH = ["method", "part"]


def publish_trials(holder: Holder, study: Path, draft: Path) -> Json:
    """Write each dataset's trials to the `draft` of the `study`, and return each dataset's totals."""
    found = {}
    for name, trials in _of_bundle(holder) if isinstance(holder, Study) else _of_store(holder):
        file = Path("tuning", f"{name}.csv")
        trials = _with_other_searches(trials, draft / file if (draft / file).exists() else study / file)
        write_csv(draft / file, trials)
        found[name] = totals(trials.assign(seconds=trials.get("fit_seconds", 0)))
    return found


def _of_bundle(study: Study) -> Iterator[tuple[str, pd.DataFrame]]:
    return ((file.stem, _read(file)) for file in sorted(study.root.glob("tuning/*.csv")))


def _of_store(store: Store) -> Iterator[tuple[str, pd.DataFrame]]:
    for name in store.tuned_data():
        chosen = Tuned(store, name).methods
        records = read_records(store.tuning / name)
        rows = [_trial_row(record) for record in records if _is_of_finished_search(record["row"], chosen)]
        if not rows:
            continue
        keys = ["method", "part", "number"]
        trials = pd.DataFrame(rows)
        if "screening" in trials:  # a trial may have a short and a full run
            keys.append("screening")
            trials["screening"] = trials["screening"].fillna(False).astype(bool)
        yield name, trials.drop_duplicates(keys, keep="last").sort_values(keys)


def _trial_row(record: Record) -> Json:
    settings = json.dumps(record["config"]["searched"])
    return record["row"] | {"commit": record["provenance"]["commit"], "settings": settings}


def _is_of_finished_search(trial: Json, chosen: dict[str, Json]) -> bool:
    """A search has finished once its winner is `chosen`. Later trials belong to an unfinished search."""
    choice = chosen.get(trial["method"], {}).get(trial["part"])
    if choice is None or trial["finished_at"] > choice.get("finished_at", trial["finished_at"]):
        return False
    return trial["number"] < choice.get("trials", math.inf)  # an earlier search may have had more


def _with_other_searches(trials: pd.DataFrame, file: Path) -> pd.DataFrame:
    """The trials, and the file's trials of each method and part that they lack."""
    if not file.exists():
        return trials
    earlier = _read(file)
    is_replaced = pd.MultiIndex.from_frame(earlier[_SEARCH]).isin(pd.MultiIndex.from_frame(trials[_SEARCH]))
    if is_replaced.all():
        return trials
    return pd.concat([trials, earlier[~is_replaced]], ignore_index=True).sort_values(_SEARCH)


def _read(file: Path) -> pd.DataFrame:
    texts = dict.fromkeys([*_SEARCH, "commit", "run_id", "status"], str)
    try:
        trials = pd.read_csv(file, dtype=texts, keep_default_na=False, na_values="")
        return trials.assign(**trials[list(texts)].fillna(""))
    except (KeyError, ValueError) as error:
        raise InputError(f"{file} is damaged. {REMEDY}") from error
