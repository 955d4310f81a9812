"""The committed results agree with today's code and settings, except where docs/study.md says."""

import json
import re

import pandas as pd
import pytest

from deepblip import Method
from deepblip.benchmark.reference.revisions import has_revised_data, revised_methods
from deepblip.benchmark.reference.study import REFERENCE, Study
from deepblip.benchmark.report.sources import ENTRY
from deepblip.benchmark.suites import tuned
from deepblip.benchmark.suites.building import build
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import plan_grids
from deepblip.benchmark.suites.parts import planned_entries

# These may have packaged settings although `tumor_confounding` does not run them.
FURTHER = {"deepblip_rollout", "dynamic_dml_pooled", "ice", "ivw_dr", "msm", "neural_ice"}
# For each simulator: the data that was searched on, and its gamma, tau and seed.
SEARCHES = {"tumor": ("tumor", (5, 2, 200)), "mimic": ("mimic-physionet2019", (1, 5, 200))}


def documented_seeds(root, suite, method):
    page = (root / "docs" / "study.md").read_text("utf-8")
    rows = re.findall(rf"`{suite}`.* \| (?:all|.*`{method}`.*) \| (\d+)(?: to (\d+))? \|", page)
    return [seed for first, last in rows for seed in range(int(first), int(last or first) + 1)]


def changed(root, what):
    """The names in a row of the page's table of what has changed since the study."""
    row = re.search(rf"^\| {what}.*", (root / "docs" / "study.md").read_text("utf-8"), re.MULTILINE)
    return set(re.findall(r"`(\w+)`", row[0])) if row else set()


def published_searches(simulator):
    """By method and part: the number of trials and the winner's settings."""
    data, point = SEARCHES[simulator]
    trials = pd.read_csv(REFERENCE / "tuning" / f"{data}.csv")
    assert set(zip(trials.gamma, trials.tau, trials.seed, strict=True)) == {point}
    return {
        key: (search.number.nunique(), json.loads(search.settings[search.score[~search.screening].idxmin()]))
        for key, search in trials.groupby(["method", "part"])
    }


@pytest.mark.parametrize("simulator", SEARCHES)
def test_the_packaged_settings_are_the_winners_of_equal_searches(root, simulator):
    packaged, searches = tuned._read(tuned.PACKAGED / f"{simulator}.yaml"), published_searches(simulator)
    choices = {(method, part): choice for method in packaged for part, choice in packaged[method].items()}
    assert set(choices) >= set(searches)
    assert {(c["gamma"], c["tau"], c["seed"]) for c in choices.values()} == {SEARCHES[simulator][1]}
    assert {(c["space"], c.get("budget", c["trials"])) for c in choices.values()} == {("small", 10)}
    for backbone in ("lstm", "transformer"):
        assert len({"pruned" in c for (_, part), c in choices.items() if part == backbone}) == 1
    for (method, part), choice in choices.items():
        if part != "lstm" and method in changed(root, "the searches"):
            continue
        # docs/study.md says which trials are not published.
        if simulator == "tumor" or not (part == "transformer" or method in FURTHER):
            assert (choice["trials"], choice["settings"]) == searches[method, part]
    estimators = set(Catalog().suite("tumor_confounding")["methods"]) - {"zero", "oracle_mean", "oracle_net"}
    assert set(packaged) - FURTHER == estimators


@pytest.mark.parametrize("simulator", SEARCHES)
def test_the_direct_path_has_winners_of_its_own_from_the_same_search(simulator):
    packaged = tuned._read(tuned.PACKAGED / f"{simulator}{tuned.WITH_PATH}.yaml")
    assert set(packaged) == set(Catalog().suite(f"{simulator}_direct_path")["methods"])
    assert {
        (c["gamma"], c["tau"], c["seed"], c["space"], c.get("budget", c["trials"]))
        for parts in packaged.values()
        for c in parts.values()
    } == {(*SEARCHES[simulator][1], "small", 10)}


@pytest.mark.slow
@pytest.mark.parametrize("suite", Study().suites())
def test_the_published_runs_have_todays_settings(root, suite):
    study, small = Study(), ["seeds=0", "gammas=1", "taus=3", "dataset.patients=100"]
    defaults = {
        (grid.data_columns["dataset"], cell.method, cell.backbone): json.loads(json.dumps(cell.settings))
        for grid in plan_grids(Catalog(), suite, small)
        for cell in grid.cells
    }
    runs = study.table(suite)[["dataset", "method", "backbone", "settings_id"]].drop_duplicates()
    # A setting that was added since takes its class's default.
    differing = [
        key
        for *key, settings in runs[~runs.method.isin(changed(root, "methods"))].to_numpy()
        if repr(build(study.settings[settings], Method, "")) != repr(build(defaults[tuple(key)], Method, ""))
    ]
    assert bool(differing) == (suite in changed(root, "the settings")), differing


@pytest.mark.parametrize("suite", Study().suites())
def test_every_cell_of_the_documented_seeds_is_published_once_and_is_ok(root, suite):
    runs = Study().table(suite)
    planned = [
        (*entry, seed)
        for entry in planned_entries(Catalog(), suite)
        for seed in documented_seeds(root, suite, entry[1])
        for _size in range(2 if suite == "worlds" else 1)
    ]
    assert sorted(runs[[*ENTRY, "seed"]].itertuples(index=False, name=None)) == sorted(planned)
    refused = (runs.dataset == "dosing") & runs.method.isin(["crn", "ct", "dr_learner", "ivw_dr", "rmsn"])
    assert runs.status.tolist() == ["not applicable" if binary_only else "ok" for binary_only in refused]
    assert set(runs.source[runs.dataset == "mimic"]) <= {"physionet2019"}


def test_the_manual_names_what_has_been_revised_since_its_published_runs(root):
    study = Study()
    runs = pd.concat(study.table(suite) for suite in study.suites())
    revised = set(revised_methods(runs, study))
    assert revised & set(Catalog().names("method")) == changed(root, "methods")
    assert set(runs.dataset[has_revised_data(runs).to_numpy()]) == changed(root, "simulators")
