"""The committed results are those that docs/study.md lists, and the packaged settings are their winners."""

import json
import re
from types import SimpleNamespace

import pandas as pd
import pytest

from deepblip.benchmark.reference.study import REFERENCE, Study
from deepblip.benchmark.report.paper.experiments import PAPER_METHODS
from deepblip.benchmark.report.tidy.sources import ENTRY
from deepblip.benchmark.suites import tuned
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.parts import planned_entries

# For each simulator: the data that was searched on, and its gamma, tau and seed.
SEARCHES = {"tumor": ("tumor", (5, 2, 200)), "mimic": ("mimic-physionet2019", (1, 5, 200))}


def documented(root, suite):
    """The page's rows for a suite: the data, the methods (none if all) and the seeds."""
    page = (root / "docs" / "study.md").read_text("utf-8")
    rows = re.findall(rf"^\| [^|]*`{suite}`(.*?)\| (.*?) \| (\d+)(?: to (\d+))? \|$", page, re.M)
    return [
        SimpleNamespace(
            synthetic="synthetic" in remark,
            methods=PAPER_METHODS if "paper" in methods else re.findall(r"`(\w+)`", methods),
            seeds=range(int(first), int(last or first) + 1),
        )
        for remark, methods, first, last in rows
    ]


def published_searches(simulator, comparison=""):
    """By method and part: the number of trials and the winner's settings."""
    data, point = SEARCHES[simulator]
    trials = pd.read_csv(REFERENCE / "tuning" / f"{data}{comparison}.csv")
    assert set(zip(trials.gamma, trials.tau, trials.seed, strict=True)) == {point}
    return {
        key: (search.number.nunique(), json.loads(search.settings[search.score[~search.screening].idxmin()]))
        for key, search in trials.groupby(["method", "part"])
    }


@pytest.mark.parametrize("simulator", SEARCHES)
def test_the_packaged_settings_are_the_winners_of_equal_searches(simulator):
    packaged = tuned._read(tuned.PACKAGED / f"{simulator}.yaml")
    choices = {(method, part): choice for method in packaged for part, choice in packaged[method].items()}
    assert {(c["gamma"], c["tau"], c["seed"]) for c in choices.values()} == {SEARCHES[simulator][1]}
    assert {(c["space"], c.get("budget", c["trials"])) for c in choices.values()} == {("small", 10)}
    compared = set(Catalog().suite("tumor_confounding")["methods"]) - {"zero", "oracle_mean", "oracle_net"}
    assert set(packaged) - {"ice", "msm"} == compared
    winners = {key: (c["trials"], c["settings"]) for key, c in choices.items() if key[0] in compared}
    unpublished = {(method, "lstm") for method in ("deepblip", "ha", "rmsn", "crn", "ct", "gt")}
    assert {winners.pop(key)[0] for key in unpublished} == {10}
    assert winners == published_searches(simulator)


@pytest.mark.parametrize("simulator", SEARCHES)
def test_the_direct_path_has_winners_of_its_own_from_the_same_search(simulator):
    packaged = tuned._read(tuned.PACKAGED / f"{simulator}{tuned.WITH_PATH}.yaml")
    assert set(packaged) == set(Catalog().suite(f"{simulator}_direct_path")["methods"])
    assert {
        (c["gamma"], c["tau"], c["seed"], c["space"], c.get("budget", c["trials"]))
        for parts in packaged.values()
        for c in parts.values()
    } == {(*SEARCHES[simulator][1], "small", 10)}
    winners = {(m, part): (c["trials"], c["settings"]) for m in packaged for part, c in packaged[m].items()}
    assert winners == published_searches(simulator, tuned.WITH_PATH)


@pytest.mark.parametrize("suite", Study().suites())
def test_every_cell_of_the_documented_seeds_is_published_once_and_is_ok(root, suite):
    runs = Study().table(suite)
    planned = [
        (*entry, seed, row.synthetic and entry[0] == "mimic")
        for row in documented(root, suite)
        for entry in planned_entries(Catalog(), suite)
        for seed in row.seeds
        if entry[1] in (row.methods or entry)
        for _data in range({"worlds": 2, "robustness": 9}.get(suite, 1))  # its sizes, or levels of hardship
    ]
    found = runs[[*ENTRY, "seed"]].assign(synthetic=runs.source == "synthetic")
    assert sorted(found.itertuples(index=False, name=None)) == sorted(planned)
    refused = (runs.dataset == "dosing") & runs.method.isin(["crn", "ct", "dr_learner", "ivw_dr", "rmsn"])
    takes_any_outcome = ["deepblip_rollout", "gnet", "ice", "ice_boosted", "oracle_mean", "zero"]
    refused |= runs.dataset.isin(["relapse", "recovery"]) & ~runs.method.isin(takes_any_outcome)
    assert runs.status.tolist() == ["not applicable" if binary_only else "ok" for binary_only in refused]


def test_every_suite_is_published():
    assert set(Study().suites()) == set(Catalog().names("suite"))


def test_no_published_mean_is_over_runs_of_different_code():
    for suite in Study().suites():
        entries = Study().table(suite).groupby(["data_id", "method", "backbone"])
        assert entries.settings_id.nunique().max() == 1, suite


def test_the_published_predictions_take_at_most_8_mb():
    assert 0 < sum(file.stat().st_size for file in REFERENCE.glob("*/*.parquet")) <= 8e6
