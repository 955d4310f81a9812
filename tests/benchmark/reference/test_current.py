"""Every published run is one that its suite would run today."""

from functools import cache

import pandas as pd
import pytest

from deepblip import Method, Simulator
from deepblip.benchmark.reference.revisions import has_revised_data
from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.running.verify import changed_since
from deepblip.benchmark.suites.building import build, build_simulator
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.horizons import own_longest_tau
from deepblip.benchmark.suites.suite import suite_parts
from deepblip.benchmark.suites.tuned import tuned_for, tuned_settings

STUDY = Study()


def without_vitals(dataset) -> Simulator:
    """A suite runs on any vitals, with the same settings."""
    return build_simulator({key: value for key, value in dataset.items() if key not in ("source", "path")})


def outdated(suite, runs, study=STUDY):
    """For each run, what differs from today's suite. It is empty for a current one."""
    catalog = Catalog()
    parts = suite_parts(catalog, suite, [])

    @cache
    def parts_on(data_id):
        simulator = without_vitals(study.datasets[data_id])
        return [part for part in parts if without_vitals(part.config["dataset"]) == simulator]

    @cache
    def difference(part, name, backbone, settings_id, fit_horizon):
        _, today = tuned_settings(part, tuned_for(part, None), name, backbone)
        published = build(study.settings[settings_id], Method, name)
        if repr(published) != repr(today):  # building fills in the settings that were added later
            return "settings"
        if today.supports.pools_horizons and fit_horizon != own_longest_tau(catalog, part, name):
            return "horizon"
        return ""

    def of(run):
        if run.data_id not in study.datasets or not parts_on(run.data_id):
            return "data"
        for part in parts_on(run.data_id):
            place = {key: getattr(run, key) for key in ("method", "backbone", "gamma", "tau")}
            if all(value in getattr(part.axes, f"{key}s") for key, value in place.items()):
                return difference(part, run.method, run.backbone, run.settings_id, run.fit_horizon)
        return "grid"

    found = pd.Series([of(run) for run in runs.itertuples()], runs.index)
    revised = changed_since(runs, study) & (runs.status == "ok")
    return found.mask(revised | has_revised_data(runs), "revision")


@pytest.mark.parametrize("suite", STUDY.suites())
def test_every_published_run_is_current(suite):
    """If this fails, run those rows again or remove them."""
    runs = STUDY.table(suite)
    runs["differs_in"] = outdated(suite, runs)
    stale = runs[runs.differs_in != ""]
    assert stale.groupby(["method", "backbone", "differs_in"]).size().to_dict() == {}


def test_each_kind_of_outdated_run_is_found():
    runs = STUDY.table("mimic_long_horizon").query("method == 'ha'").head(6).reset_index(drop=True)
    other = STUDY.table("tumor_confounding").query("method == 'ha'").iloc[0]
    runs.loc[1, "settings_id"] = other.settings_id
    runs.loc[2, "data_id"] = other.data_id
    runs.loc[3, "fit_horizon"] = 4
    runs.loc[4, "tau"] = 2
    runs.loc[5, "diagnostic.revision"] = "1"
    expected = ["", "settings", "data", "horizon", "grid", "revision"]
    assert outdated("mimic_long_horizon", runs).tolist() == expected
