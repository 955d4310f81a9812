"""The screen of the columns: what it asks about, what it leaves out, and what it must spare."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from deepblip import (
    AuthorsTumor,
    Dosing,
    InputError,
    Linear,
    Mimic,
    ReadOptions,
    Sepsis,
    Tumor,
    TumorClassic,
    load,
)
from deepblip.benchmark.commands.export import simulated_tables
from deepblip.benchmark.own_data.fit.intake import read_trajectories
from deepblip.benchmark.own_data.screen.questions import OpenQuestions
from deepblip.benchmark.own_data.table.layout import Named


def screened(table, options=None, **more):
    said = []
    named = Named(
        **{"id": "id", "time": "t", "outcome": "y", "treatments": ["a"], "adjusts_time": True} | more
    )
    data, *_ = read_trajectories(table, named, options, None, said.append)
    return data, "\n".join(said)


def asked(table, **more):
    try:
        screened(table, **more)
    except OpenQuestions as error:
        return [name for question in error.questions for name in question.columns]
    return []


@pytest.fixture(scope="module")
def stays(own):
    """An event or a random discharge ends each stay. `age` is a true cause of the event."""
    rng = np.random.default_rng(101)
    table = own.cohort(shape=(1200, 6), age=rng.integers(20, 90, (1200, 1)))
    hazard = expit(-2 + 0.6 * table.x + (table.age - 55) / 20 - table.a)
    table["y"] = 1 * (rng.random(len(table)) < hazard)
    ends = (table.y == 1) | (rng.random(len(table)) < 0.1)
    return table[ends.groupby(table.id).cumsum() == ends].reset_index(drop=True)


def each(table, column, how):
    return table.groupby("id")[column].transform(how)


def is_last(table):
    return table.t == each(table, "t", "max")


ENDINGS = {
    "a length": lambda t: each(t, "t", "max") + np.random.default_rng(1).random(1200)[t.id],
    "a coarse length": lambda t: each(t, "t", "max") // 3,
    "a flag": lambda t: each(t, "y", "max"),
    "a wider flag": lambda t: each(t, "y", "max") | (t.id % 20 == 0),
    "a destination": lambda t: np.where(each(t, "y", "max"), "morgue", np.array(["home", "care"])[t.id % 2]),
    "blank unless it happened": lambda t: (t.id % 7 + 0.5).where(each(t, "y", "max") == 1),
    "dropout": lambda t: 1 * (is_last(t) & (t.y == 0) & (t.t < 5)),
    "staying": lambda t: 1 * ~(is_last(t) & (t.y == 0) & (t.t < 5)),
    "a status": lambda t: np.where(is_last(t), "left", np.array(["ward", "icu"])[t.id % 2]),
    "a countdown": lambda t: each(t, "t", "max") - t.t + np.random.default_rng(1).random(1200)[t.id],
    "a score at discharge": lambda t: (t.x + t.id / 1000).where(is_last(t)),
    "a stop": lambda t: t.t + np.where(t.y, np.random.default_rng(1).uniform(0.05, 1, len(t)), 1),
}


@pytest.mark.parametrize("kind", ENDINGS)
def test_a_column_that_tells_how_a_stay_ended_is_asked_about_whatever_its_name(kind, stays):
    table = stays.assign(v=ENDINGS[kind](stays))
    assert asked(table) == ["v"]
    assert asked(table, ignore=["v"]) == []
    assert "v" in screened(table, covariates=["x", "v"])[0].values


LATER = {
    "a change": lambda t: (t.y - t.base).round(1),
    "a percentage": lambda t: 100 * (t.y - t.base) / t.base,
    "a difference": lambda t: t.groupby("id").y.diff(),
    "a transform": lambda t: np.exp(t.y),
    "a responder": lambda t: np.where(t.y - t.base < -1, "Yes", "No"),
    "a band": lambda t: pd.cut(t.y, [0, 9, 11, 99], labels=["low", "usual", "high"]),
    "the outcomes' total": lambda t: t.groupby("id").y.cumsum(),
    "the worst so far": lambda t: t.groupby("id").y.cummax(),
    "the next outcome": lambda t: t.groupby("id").y.shift(-1),
    "the next treatment": lambda t: t.groupby("id").a.shift(-1),
    "a running total": lambda t: 2.5 * t.groupby("id").a.cumsum() + t.base.round(),
    "a moving total": lambda t: t.groupby("id").a.transform(lambda a: a.rolling(3, min_periods=1).sum()),
    "a share so far": lambda t: t.groupby("id").a.cumsum() / (t.t + 1),
    "the dose": lambda t: t.a * np.random.default_rng(1).uniform(1, 9, len(t)),
    "the route": lambda t: np.where(t.a, np.array(["oral", "iv"])[t.id % 2], None),
    "the worst": lambda t: each(t, "y", "max").round(1),
    "the mean": lambda t: 3 * each(t, "y", "mean"),
    "the last": lambda t: each(t, "y", "last"),
    "ever high": lambda t: each(t, "y", "max") > 11.5,
    "ever treated": lambda t: each(t, "a", "max"),
    "the days treated": lambda t: each(t, "a", "sum"),
}


@pytest.fixture(scope="module")
def trial(own):
    base = np.random.default_rng(102).normal(10, 1, (400, 1))
    return own.cohort(-0.7, effect=1, shape=(400, 5), base=base).eval("y = y + 10")


@pytest.mark.parametrize("kind", LATER)
def test_so_is_one_that_follows_from_the_outcome_or_the_treatment(kind, trial):
    assert asked(trial.assign(v=LATER[kind](trial))) == ["v"]


EARLIER = {
    "the previous outcome": lambda t: t.groupby("id").y.shift(),
    "the previous treatment": lambda t: t.groupby("id").a.shift(),
    "the total before the row": lambda t: t.groupby("id").a.cumsum() - t.a,
    "the worst before the row": lambda t: t.groupby("id").y.cummax().groupby(t.id).shift(),
    "availability": lambda t: t.a | (np.random.default_rng(1).random(len(t)) < 0.7),
    "a copy of the time": lambda t: t.t + 1.0,
    "the visit's name": lambda t: "visit " + t.t.astype(str),
    "a calendar": lambda t: 2000 + t.id % 9 + t.t,
}


@pytest.mark.parametrize("kind", EARLIER)
def test_what_is_known_before_the_treatment_is_used(kind, trial):
    with_gaps = trial[(trial.id % 4 > 0) | (trial.t != 2)]
    assert "v" in screened(with_gaps.assign(v=EARLIER[kind](with_gaps)))[0].values


def test_strong_causes_are_spared(own, trial, stays):
    assert asked(stays) == []
    assert (
        asked(trial.assign(y=10 * trial.x - trial.a + np.random.default_rng(1).normal(size=len(trial)))) == []
    )
    rng = np.random.default_rng(103)
    sex, level = rng.integers(2, size=(300, 1)), rng.normal(size=(300, 1))
    assert asked(own.cohort(shape=(300, 20), sex=sex).eval("y = y + 4 * sex")) == []
    assert asked(own.cohort(shape=(300, 20), level=level).eval("y = y + 5 * level")) == []
    adheres = rng.random((300, 20)) < 0.9
    assert asked(own.long(arm=sex, a=1 * (sex == adheres), y=rng.normal(size=(300, 20)))) == []


def test_of_two_columns_that_give_the_outcome_together_only_one_is_to_go(own, trial):
    with pytest.raises(OpenQuestions) as error:
        screened(trial.assign(change=trial.y - trial.x - 10, x=trial.x + 10))
    assert own.ways_on(error.value)[:2] == [["--ignore", "change"], ["--ignore", "x"]]


def test_a_value_that_is_blank_only_at_the_end_does_not_tell_the_ending(stays):
    data, said = screened(stays.assign(x=stays.x.mask(stays.y == 1)))
    assert not data.layout.covariates[0].marked and "blank only on last rows" in said


@pytest.mark.slow
def test_one_message_has_every_column_and_each_of_its_commands_goes_on(own, stays, benchmark_cli):
    later = {"los, days": ENDINGS["a length"](stays), "left": ENDINGS["dropout"](stays)}
    stays.assign(**later, note=stays.x, sex=stays.id % 2).to_csv("t.csv", index=False)
    error = benchmark_cli(*own.command, "--ignore=note").error
    assert "how long the stay lasted" in error and "last row" in error and not Path("m").exists()
    inputs = []
    for words in own.ways_on(error):
        assert not benchmark_cli(*words[1:]).failed
        layout = load("m").layout
        inputs.append({column.name for column in layout.static + layout.covariates})
    assert inputs == [{"x", "age", "sex"}] * 2 + [{"x", "age", "sex", *later}]


def test_rows_of_unequal_length_are_asked_about_even_if_their_stop_is_ignored(own, trial):
    starts = np.random.default_rng(1).choice([1, 1, 2, 3], (400, 6)).cumsum(axis=1)
    table = trial.assign(t=starts[:, :-1].ravel(), v=starts[:, 1:].ravel())
    for ignore in ([], ["v"]):
        with pytest.raises(OpenQuestions) as error:
            screened(table, ignore=ignore)
        assert own.ways_on(error.value)[:2] == [["--stop", "v"], ["--ignore", "v", "--step", "visit"]]
    assert asked(table, ignore=["v"], options=ReadOptions(step="visit")) == []


def test_what_names_a_patient_is_left_out_and_a_large_amount_that_matters_is_not(own):
    rng = np.random.default_rng(104)
    income = rng.integers(10**5, 10**6, (90, 1))
    born = (np.datetime64("1950-01-01") + rng.integers(9999, size=(90, 1))).astype(str)
    table = own.cohort(income / 3e5 - 2, shape=(90, 4), income=income, born=born)
    table = table.assign(name="Pat " + table.id.astype(str), record=rng.permutation(10**5)[table.id] + 10**7)
    data, said = screened(table)
    assert set(data.values) == {"income", "x", "a", "y"} and said.count("is left out") == 3
    with pytest.raises(InputError, match="'name' cannot be used"):
        screened(table, static=["name"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sites", "is_text", "more"),
    [
        (8, False, {}),
        (30, False, {}),
        (30, True, {"cluster": "site"}),
        (30, False, {"id": "site,id"}),
        (150, True, {}),
        (150, False, {"cluster": "site"}),
        (150, True, {"static": "site"}),
    ],
)
def test_groups_are_adjusted_for_at_any_number_of_levels(own, sites, is_text, more, tmp_path):
    rng = np.random.default_rng(105)
    site = rng.integers(sites, size=(1500, 1))
    label = np.char.add("H", site.astype(str)) if is_text else site
    table = own.cohort(rng.normal(size=sites)[site], shape=(1500, 3), site=label)
    assert own.fitted(table.drop(columns="site"))[0].mean_effect.effect[0] > 0.15
    model, _ = own.fitted(table, **more)
    (row,) = model.mean_effect.itertuples()
    assert [row.effect, row.method_effect] == pytest.approx([0, 0], abs=0.07)
    model.save(tmp_path / "m")
    assert own.predicted(load(tmp_path / "m"), table)[0].effect.mean() == pytest.approx(0, abs=0.07)


def test_a_groups_means_hold_nothing_of_the_patient(own):
    table = own.cohort(shape=(900, 3), site=np.char.add("H", (np.arange(900)[:, None] // 6).astype(str)))
    before = screened(table)[0].values["site (mean y)"]
    after = screened(table.assign(y=table.y + 5 * (table.id == 0)))[0].values["site (mean y)"]
    assert after[:3] == pytest.approx(before[:3], abs=0.01) and (after[3:18] > before[3:18] + 0.5).all()


@pytest.mark.parametrize("is_text", [True, False])
def test_sites_that_were_assigned_their_treatment_must_be_clusters(own, is_text):
    site = np.arange(400)[:, None] // 20
    label = np.char.add("H", site.astype(str)) if is_text else site
    table = own.cohort(shape=(400, 3), site=label).assign(a=(site % 2).repeat(3))
    with pytest.raises(OpenQuestions) as error:
        screened(table)
    assert own.ways_on(error.value)[0] == ["--cluster", "site"]
    assert set(screened(table, cluster="site")[0].values) == {"x", "a", "y"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cycle", "unit", "starts", "driver"),
    [
        ("season", "M", 120, lambda n: np.cos(2 * np.pi * n / 12)),
        ("season", "M", 120, lambda n: 2.0 * (n % 12 == 11)),
        ("weekday", "D", 300, lambda n: 1.5 * (n % 7 < 2)),
        ("hour", "h", 5000, lambda n: 1.5 * (n % 24 < 7)),
    ],
)
def test_a_cycle_in_the_dates_is_adjusted_for(own, cycle, unit, starts, driver, tmp_path):
    counts = np.random.default_rng(106).integers(starts, size=(1200, 1)) + np.arange(4)
    stamps = (np.datetime64("2012-01", unit) + counts).astype("M8[s]")
    table = own.cohort(driver(counts), shape=counts.shape, t=stamps)
    model, said = own.fitted(table, 1)
    assert list(model.layout.clock.cycles) == [cycle] and f"the {cycle}" in said
    assert model.mean_effect.effect[0] == pytest.approx(0, abs=0.1)
    assert own.fitted(table, 1, no_time_adjustment=True)[0].mean_effect.effect[0] > 0.15
    model.save(tmp_path / "m")
    pd.testing.assert_frame_equal(
        own.predicted(load(tmp_path / "m"), table)[0], own.predicted(model, table)[0]
    )
    assert not screened(own.cohort(shape=counts.shape, t=stamps))[0].layout.clock.cycles


@pytest.mark.slow
@pytest.mark.parametrize("simulator", [Linear, Tumor, TumorClassic, Mimic, Sepsis, Dosing, AuthorsTumor])
def test_a_simulators_export_raises_no_question(simulator):
    simulated = simulator(patients=200)
    panel = simulated.split(1.0, 100).train.panel
    table, _ = simulated_tables(simulated, 1.0, 100, 0)
    assert asked(table, time="time", outcome=panel.outcome_name, treatments=panel.treatment_names) == []


def test_groups_that_are_too_small_to_adjust_for_are_asked_about_only_if_they_confound(own):
    rng = np.random.default_rng(107)
    site = np.arange(1500)[:, None] // 3
    label = np.char.add("H", site.astype(str))
    assert asked(own.cohort(shape=(1500, 3), site=label)) == []
    with pytest.raises(OpenQuestions, match="too small") as error:
        screened(own.cohort(1.5 * rng.normal(size=500)[site], shape=(1500, 3), site=label))
    assert own.ways_on(error.value) == [["--static", "site"]]


def test_too_many_inputs_are_refused(trial, monkeypatch):
    monkeypatch.setattr("deepblip.benchmark.own_data.fit.intake.MAX_INPUTS", 3)
    with pytest.raises(InputError, match="4 inputs"):
        screened(trial)
