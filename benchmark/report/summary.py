"""Means and deviations over seeds."""

import pandas as pd

from ..storage.store import METRICS
from .table import Table

GROUP = ["data_id", "source", "data", "backbone", "gamma", "tau", "method"]
UNITS = "in deviations of the training outcome"
ROLE_ORDER = {"baseline": 0, "ablation": 1, "proposed": 2, "extension": 3, "reference": 4}
GAPS_NAMED = 6


def method_labels(runs: pd.DataFrame) -> pd.DataFrame:
    """Each method's label and role, in the order in which they are shown."""
    methods = runs.groupby("method")[["label", "role"]].last()
    twins = methods["label"].duplicated(keep=False)
    methods["label"] = methods["label"].mask(twins, methods["label"] + " (" + methods.index + ")")
    methods["label"] = methods["label"].mask(
        methods["role"] == "extension", methods["label"] + " (extension)"
    )
    return methods.sort_values("role", key=lambda roles: roles.map(ROLE_ORDER), kind="stable")


def over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each method and setting. Failed runs are counted, and rows of different data stay apart."""
    failed = runs["status"] != "ok"
    groups = runs.assign(failed=failed, **{name: runs[name].mask(failed) for name in METRICS}).groupby(
        GROUP, as_index=False
    )
    return groups.agg(
        label=("label", "last"),
        role=("role", "last"),
        seeds=("rmse", "count"),
        failed=("failed", "sum"),
        rmse=("rmse", "mean"),
        rmse_sd=("rmse", "std"),
        bias=("bias", "mean"),
        bias_sd=("bias", "std"),
        fit_seconds=("fit_seconds", "mean"),
        predict_seconds=("predict_seconds", "mean"),
    )


def mean_and_deviation(mean: float, deviation: float, form: str = ".2f") -> str:
    if pd.isna(mean):
        return "failed"
    return f"{mean:{form}}" + ("" if pd.isna(deviation) else f" ± {deviation:{form.lstrip('+')}}")


def caveats(runs: pd.DataFrame) -> list[str]:
    """What a reader must know before comparing these runs' means."""
    notes = list(runs["origin"].unique()) if "origin" in runs else []
    if failed := int((runs["status"] != "ok").sum()):
        notes.append(f"Failed runs, left out of the means: {failed}.")
    seeds = runs[runs["status"] == "ok"].groupby(GROUP)["seed"].agg(lambda values: tuple(sorted(values)))
    if seeds.nunique() == 1:
        notes.append(f"Seeds: {', '.join(map(str, seeds.iloc[0]))}.")
    elif len(seeds):
        counts = seeds.map(len)
        notes.append(
            f"The entries do not all have the same seeds (from {counts.min()} to {counts.max()} each)."
        )
    if extensions := sorted(set(runs.loc[runs["role"] == "extension", "method"])):
        notes.append(
            f"This project's extension, not in the paper and not ranked against it: {', '.join(extensions)}."
        )
    versions = runs.groupby(["method", "backbone"])["settings_id"].nunique()
    if mixed := sorted({method for method, _ in versions.index[versions > 1]}):
        notes.append(f"Runs with different settings or code are mixed for: {', '.join(mixed)}.")
    return notes


def places_along(runs: pd.DataFrame, axis: str) -> list[float]:
    """The gammas or the taus to show: the runs' own and, where it is known, their suite's."""
    planned = runs[column].iloc[0] if (column := f"planned_{axis}") in runs and len(runs) else ()
    return sorted({*runs[axis], *planned})


def seed_count(found: int, seeds: int) -> str:
    """What follows an entry that lacks some seeds."""
    return f" ({found} of {seeds} seeds)" * (0 < found < seeds)


def gaps(runs: pd.DataFrame, axis: str) -> list[str]:
    """A note for a figure on where its lines break, if they do."""
    found = []
    for _, panel in runs.groupby(["data_id", "gamma" if axis == "tau" else "tau"]):
        for (method, _), own in panel.groupby(["method", "backbone"]):
            for place in sorted(set(places_along(panel, axis)) - set(own.loc[own["status"] == "ok", axis])):
                found.append(
                    f"{method} at {axis} {place:g} {'failed' if place in set(own[axis]) else 'is missing'}"
                )
    more = [f"and {len(found) - GAPS_NAMED} more"] * (len(found) > GAPS_NAMED)
    return [f"Gaps: {'; '.join(found[:GAPS_NAMED] + more)}."] * bool(found)


def summary_table(runs: pd.DataFrame) -> Table:
    """The runs of one dataset: within each setting, the lowest error first."""
    summary = over_seeds(runs).sort_values(["gamma", "tau", "backbone", "rmse"])
    rows = [
        [
            *(row.method, row.backbone, f"{row.gamma:g}", str(row.tau), str(row.seeds)),
            mean_and_deviation(row.rmse, row.rmse_sd, ".3f"),
            mean_and_deviation(row.bias, row.bias_sd, "+.3f"),
            *(
                "" if pd.isna(seconds) else f"{seconds:.1f}"
                for seconds in (row.fit_seconds, row.predict_seconds)
            ),
        ]
        for row in summary.itertuples()
    ]
    header = ["method", "backbone", "gamma", "tau", "seeds", "rmse", "bias", "fit (s)", "predict (s)"]
    return Table(f"Errors {UNITS}. Data: {runs['data'].iloc[0]}.", header, rows, caveats(runs))
