"""Means and deviations over seeds."""

import re

import pandas as pd

from ..measures import FURTHER_SCORES
from ..storage.rows import METRICS
from ..storage.store import INAPPLICABLE, Record, as_table
from .entries import lacks_backbone, named_sweeps, own_backbones
from .table import Provenance, Table

GROUP = ["data_id", "source", "data", "backbone", "gamma", "tau", "method"]
UNITS = "divided by the standard deviation of the training outcome"
_STANDARDISED = ("authors_tumor", "authors_icu")  # whose errors are not scaled again
SYMBOLS = {"gamma": "\N{GREEK SMALL LETTER GAMMA}", "tau": "\N{GREEK SMALL LETTER TAU}"}
PAPER_BASELINES = ("ha", "rmsn", "crn", "ct", "gnet", "gt", "dynamic_dml")
PAPER_METHODS = (*PAPER_BASELINES, "deepblip")
PAPER_LABELS = dict(
    zip(PAPER_METHODS, ("HA", "R-MSN", "CRN", "CT", "G-Net", "GT", "Dynamic DML", "DeepBlip"), strict=True)
)
ROLE_ORDER = {"baseline": 0, "ablation": 1, "proposed": 2, "extension": 3, "reference": 4}
GAPS_NAMED = 6


def leading_score(runs: pd.DataFrame) -> str:
    """The score that sums these runs up."""
    fuller = (name for name in ("outcome_rmse_percent", "plans_rmse", "rules_rmse") if name in runs)
    return next((name for name in fuller if pd.to_numeric(runs[name], errors="coerce").notna().any()), "rmse")


def units_of(runs: pd.DataFrame) -> str:
    return "in the data's standardised units" if runs["dataset"].isin(_STANDARDISED).all() else UNITS


def method_labels(runs: pd.DataFrame) -> pd.DataFrame:
    """Each method's label and role, in the order in which they are shown."""
    methods = runs.groupby("method")[["label", "role"]].last()
    twins = methods["label"].duplicated(keep=False)
    methods["label"] = methods["label"].mask(twins, methods["label"] + " (" + methods.index + ")")
    methods["label"] = methods["label"].mask(
        methods["role"] == "extension", methods["label"] + " (extension)"
    )
    return methods.sort_values("role", key=lambda roles: roles.map(ROLE_ORDER), kind="stable")


def _devices(runs: pd.DataFrame) -> pd.Series:
    """Of the runs that have times."""
    return runs["device"].astype(object).where((runs["status"] == "ok") & (runs["device"] != ""))


def device_notes(runs: pd.DataFrame) -> list[str]:
    """What a reader must know before comparing these runs' times."""
    devices = sorted(set(_devices(runs).dropna())) if "device" in runs else []
    if len(devices) <= 1:
        return [f"Device: {device}." for device in devices]
    return [f"Devices: {', '.join(devices)}. Times are never averaged over devices."]


def over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each method and setting. Failed runs are counted, and rows of different data stay apart."""
    scores = {
        name: pd.to_numeric(runs[name], errors="coerce").where(runs["status"] == "ok")
        for name in (*METRICS, *FURTHER_SCORES)
        if name in runs
    }
    inapplicable = runs["status"] == INAPPLICABLE
    counts = {"failed": runs["status"] == "failed", "not_applicable": inapplicable}
    more = {"not_applicable": ("not_applicable", "sum")} if inapplicable.any() else {}
    for name in (name for name in FURTHER_SCORES if name in scores and scores[name].notna().any()):
        more |= {name: (name, "mean"), f"{name}_sd": (name, "std")}
    if "device" in runs:
        devices = _devices(runs).groupby([runs[key] for key in GROUP])
        alike = devices.transform("nunique") <= 1
        scores |= {name: scores[name].where(alike) for name in ("fit_seconds", "predict_seconds")}
        scores["device"] = devices.transform(lambda own: " and ".join(sorted(set(own.dropna()))))
        more["device"] = ("device", "last")
    groups = runs.assign(**counts, **scores).groupby(GROUP, as_index=False)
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
        **more,
    )


def mean_and_deviation(mean: float, deviation: float, form: str = ".2f") -> str:
    if pd.isna(mean):
        return "failed"
    spread = "" if pd.isna(deviation) else f" ± {deviation:{form.lstrip('+')}}"
    return f"{mean:{form.replace('.', 'z.')}}{spread}"  # z: a mean that rounds to zero has no minus


def _names(runs: pd.DataFrame, methods: pd.Series) -> str:
    return ", ".join(sorted(set(runs.loc[runs["method"].isin(methods), "label"])))


def data_name(runs: pd.DataFrame) -> str:
    """For a caption, so without the cohort's fingerprint. The item's CSV has that."""
    return re.sub(r",? cohort [0-9a-f]{16}", "", str(runs["data"].iloc[0]))


def by_data(runs: pd.DataFrame, *keys: str) -> list[pd.DataFrame]:
    """The runs of each dataset and value of `keys`. Stand-in vitals come last."""
    groups = (group for _, group in runs.groupby(["data_id", *keys]))
    return sorted(groups, key=lambda group: group["source"].iloc[0] == "synthetic")


def seeds_run(runs: pd.DataFrame) -> str:
    """As in "5 seeds", or "5 to 10 seeds" if some methods were run with fewer than others."""
    counts = runs.groupby("method")["seed"].nunique().tolist()
    fewest, most = min(counts, default=0), max(counts, default=0)
    return f"{fewest} to " * (fewest < most) + f"{most} seed{'s' * (most != 1)}"


def _seed_list(seeds: tuple[int, ...]) -> str:
    """One seed's number must not read as a count."""
    return f"Seeds: {', '.join(map(str, seeds))}." if len(seeds) > 1 else f"The only seed is {seeds[0]}."


def _seed_notes(runs: pd.DataFrame) -> list[str]:
    """A difference between entries is in the caption. Which seeds they are is provenance."""
    seeds = runs[runs["status"] == "ok"].groupby(GROUP)["seed"].agg(lambda values: tuple(sorted(values)))
    if seeds.nunique() <= 1:
        return [Provenance(_seed_list(own)) for own in seeds.unique()]
    counts, by_method = seeds.map(len), seeds.groupby("method")
    if (by_method.nunique() > 1).any() or counts.nunique() < seeds.nunique():
        return [f"The entries do not all have the same seeds (from {counts.min()} to {counts.max()} each)."]
    own = by_method.first().map(len)
    *rare, usual = own.value_counts().sort_index().sort_values(kind="stable").index
    named = [f"{count} for {_names(runs, own.index[own == count])}" for count in rare]
    return [f"The number of seeds is {'; '.join(named)}; and {usual} for each other method."]


def caveats(runs: pd.DataFrame) -> list[str]:
    """What a reader must know before comparing these runs' means."""
    notes: list[str] = [Provenance(origin) for origin in runs["origin"].unique()] if "origin" in runs else []
    if failed := int((runs["status"] == "failed").sum()):
        notes.append(f"Failed runs, left out of the means: {failed}.")
    if (inapplicable := runs["status"] == INAPPLICABLE).any():
        for reason, methods in runs[inapplicable].groupby("error")["method"]:
            notes.append(f"Not applicable, because {reason}: {_names(runs, methods)}.")
    notes += _seed_notes(runs)
    if len(extensions := runs.loc[runs["role"] == "extension", "method"]):
        notes.append(f"This project's extensions, which are not in the paper: {_names(runs, extensions)}.")
    if "direct_path" in runs and runs["direct_path"].eq(True).any():
        used = runs.loc[runs["direct_path"].eq(True), ["label", "backbone"]].drop_duplicates().to_numpy()
        several = runs.loc[~lacks_backbone(runs), "backbone"].nunique() > 1
        names = (f"{m} ({b})" if several else m for m, b in used)
        notes.append(f"With the direct path, which is this project's addition: {', '.join(sorted(names))}.")
    if "persistence" in runs and runs["persistence"].eq(True).any():
        notes.append(
            "G-Net has a linear path from each variable's latest value, which is this project's addition."
        )
    versions = runs.groupby(["method", "backbone", "data_id"])["settings_id"].nunique()
    if mixed := sorted({method for method, *_ in versions.index[versions > 1]}):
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
            for place in sorted(
                set(places_along(panel, axis)) - set(own.loc[own["status"] != "failed", axis])
            ):
                found.append(
                    f"{method} at {axis} {place:g} {'failed' if place in set(own[axis]) else 'is missing'}"
                )
    more = [f"and {len(found) - GAPS_NAMED} more"] * (len(found) > GAPS_NAMED)
    return [f"Gaps: {'; '.join(found[:GAPS_NAMED] + more)}."] * bool(found)


def printed_summary(records: list[Record]) -> str:
    """Of runs that have just finished."""
    rows = [r["row"] | {"has_backbone": "backbone" in r["config"]["method"]} for r in records]
    return summary_table(as_table(rows)).plain()


def summary_table(runs: pd.DataFrame) -> Table:
    """The runs of one dataset: within each setting, the lowest error first."""
    runs = named_sweeps(runs).assign(backbone=own_backbones(runs))
    summary = over_seeds(runs)
    more = [name for name in FURTHER_SCORES if name in summary and name != "on_plan_windows"]
    first = ["outcome_rmse_percent"] * ("outcome_rmse_percent" in more)
    mixed = "device" in runs and _devices(runs).nunique() > 1
    rows = [
        [
            *(row["method"], row["backbone"], f"{row['gamma']:g}", str(row["tau"]), str(row["seeds"])),
            INAPPLICABLE
            if row.get("not_applicable")
            else mean_and_deviation(row["rmse"], row["rmse_sd"], ".3f"),
            "" if row.get("not_applicable") else mean_and_deviation(row["bias"], row["bias_sd"], "+.3f"),
            *("" if pd.isna(row[n]) else mean_and_deviation(row[n], row[f"{n}_sd"], ".3f") for n in more),
            *("" if pd.isna(row[n]) else f"{row[n]:.1f}" for n in ("fit_seconds", "predict_seconds")),
            *([row["device"]] if mixed else []),
        ]
        for row in summary.sort_values(["gamma", "tau", *(first or ["backbone"]), "rmse"]).to_dict("records")
    ]
    header = ["method", "backbone", "gamma", "tau", "seeds", "rmse", "bias", *more, "fit (s)", "predict (s)"]
    header += ["device"] * mixed
    notes = device_notes(runs)
    notes += ["outcome_rmse_percent is in percent of the published protocol's scale."] * bool(first)
    if "on_plan_windows" in summary:
        windows = summary.groupby(["gamma", "tau"])["on_plan_windows"].mean().dropna()
        counts = ", ".join(
            f"{n:,.0f} at gamma {gamma:g} and tau {tau}" for (gamma, tau), n in windows.items()
        )
        notes.append(f"Training windows in which every treatment is on throughout: {counts}.")
    caption = f"Errors are {units_of(runs)}. Data: {runs['data'].iloc[0]}."
    return Table(caption, header, rows, caveats(runs) + notes, keys=4)
