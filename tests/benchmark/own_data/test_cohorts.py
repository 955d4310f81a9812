"""`fit` on what real cohorts bring: time that confounds, events as they are recorded, designs and leaks."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from deepblip import InputError, ReadOptions, fit, load

pytestmark = pytest.mark.slow
COLUMNS = {"id": "id", "time": "t", "outcome": "y", "treatments": "a", "method": "ice"}


def long(**grids):
    grids = dict(zip(grids, np.broadcast_arrays(*grids.values()), strict=True))
    ids, steps = np.indices(grids["a"].shape)
    return pd.DataFrame({name: v.ravel() for name, v in ({"id": ids, "t": steps} | grids).items()})


def cohort(driver=0.0, effect=0.0, shape=(600, 4), seed=100, **more):
    """`driver` raises both the chance of treatment and the outcome."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=shape)
    a = 1 * (rng.random(shape) < expit(0.5 * x + driver))
    return long(x=x, a=a, y=x + driver + effect * a + rng.normal(0, 0.5, shape), **more)


def fitted(table, horizon=1, **more):
    said = []
    return fit(table, **COLUMNS | more, horizon=horizon, say=said.append), "\n".join(said)


def effect(table, horizon=1, **more):
    return next(fitted(table, horizon, **more)[0].mean_effect.itertuples())


def predicted(model, table):
    said = []
    return model.predict(table, say=said.append), "\n".join(said)


def assert_near(row, truth, within):
    assert [row.effect, row.method_effect] == pytest.approx([truth] * 2, abs=within)


@pytest.mark.parametrize(
    "curve",
    [
        lambda x: 1.2 * x[0] * x[1],
        lambda x: 2.0 * (np.abs(x[0]) > 1) * (x[1] > 0),
        lambda x: np.sin(3 * x[0]),
    ],
)
def test_curved_confounding_is_adjusted_for_and_the_linear_method_is_the_one_doubted(curve):
    x = np.random.default_rng(101).normal(size=(2, 1200, 4))
    model, said = fitted(cohort(curve(x), shape=x.shape[1:], u=x[0], v=x[1]))
    (row,) = model.mean_effect.itertuples()
    assert abs(row.effect) < 0.13 and row.method_effect > 0.3
    assert model.learners == {"outcomes": "flexible", "propensities": "flexible"}
    assert "ICE is linear" in said


def test_a_linear_table_keeps_the_linear_learner_and_has_no_warning():
    model, _ = fitted(cohort())
    assert set(model.learners.values()) == {"linear"} and not model.warnings and not model.layout.clock


@pytest.mark.parametrize(
    "shape",
    [
        lambda t: (t - 45) / 15,
        lambda t: 2 * np.exp(-(((t - 50) / 8) ** 2)) - 1,
        lambda t: 2.0 * (t // 6 == 7),
    ],
)
@pytest.mark.parametrize("dates", [False, True])
def test_time_that_drives_the_treatment_and_the_outcome_is_adjusted_for(shape, dates, tmp_path):
    months = np.random.default_rng(102).integers(20, 70, (1500, 1)) + np.arange(3)
    table = cohort(
        shape(months), shape=months.shape, t=np.datetime64("2010-01") + months if dates else months
    )
    model, said = fitted(table)
    assert_near(next(model.mean_effect.itertuples()), 0, 0.13)
    assert "adjust for 't'" in said
    assert effect(table, no_time_adjustment=True).effect > 0.25
    model.save(tmp_path / "m")
    pd.testing.assert_frame_equal(predicted(load(tmp_path / "m"), table)[0], predicted(model, table)[0])
    if dates:
        with pytest.raises(InputError, match="--no-time-adjustment"):
            predicted(model, table.assign(t=months.ravel()))


def test_one_unusual_year_in_a_balanced_panel_is_found():
    years = 1990 + np.arange(7)
    model, _ = fitted(cohort(2.0 * (years == 1993), shape=(600, 7), t=years), covariates="x,t")
    assert model.layout.clock.spans == ((1993, 1994),)
    assert_near(next(model.mean_effect.itertuples()), 0, 0.1)


def monthly(patients=500):
    """A row a month until the event, and the same as intervals in which nothing changes."""
    rng = np.random.default_rng(103)
    a = (rng.random((patients, 12)) < 0.3).cumsum(axis=1) % 2
    steps = long(a=a, y=1 * (rng.random(a.shape) < 0.1 - 0.05 * a))
    steps = steps[steps.groupby("id").y.cumsum() - steps.y == 0]
    runs = steps.groupby((steps[["id", "a"]].diff() != 0).any(axis=1).cumsum())
    rows = runs.agg(
        id=("id", "first"), t=("t", "first"), until=("t", "last"), a=("a", "first"), y=("y", "last")
    )
    return steps, rows.assign(until=rows.until + 1)


@pytest.mark.parametrize(
    ("start", "stop"),
    [
        (lambda t: 30 * t, lambda t: 30 * t),
        (lambda t: t / 4, lambda t: t / 4),
        (lambda t: t + 1, lambda t: t),
        (lambda t: (np.datetime64("2021-03") + t).astype("M8[D]").astype(str),) * 2,
    ],
)
def test_start_and_stop_rows_give_what_a_row_for_each_step_gives(start, stop):
    steps, rows = monthly()
    rows = rows.assign(t=start(rows.t.to_numpy()), until=stop(rows.until.to_numpy()))
    model, _ = fitted(rows, stop="until", no_time_adjustment=True)
    plain, _ = fitted(steps, no_time_adjustment=True)
    pd.testing.assert_frame_equal(model.mean_effect, plain.mean_effect)
    found, _ = predicted(model, rows)
    np.testing.assert_allclose(
        found.effect,
        predicted(plain, steps)[0].effect[steps[["id", "a"]].diff().ne(0).any(axis=1).to_numpy()],
    )
    with pytest.raises(InputError, match=r"--stop '?until"):
        fitted(rows, 0, ignore="until")


def test_rows_that_stop_within_a_step_keep_their_events_and_bad_intervals_are_named():
    _, rows = monthly()
    model, said = fitted(rows, 0, stop="until", options=ReadOptions(step="3"))
    assert "within a step" in said and "step of 3" in said
    assert 0.1 < model.mean_effect.plan_mean[0] < model.mean_effect.baseline_mean[0] < 0.3
    first = rows.index[rows.id.duplicated(keep="last")][0]
    for value, message in (
        (0, "not after.*start.*Correct"),
        (11.5, "may not overlap"),
        (np.nan, "is no time"),
    ):
        with pytest.raises(InputError, match=message):
            fitted(rows.assign(until=rows.until.mask(rows.index == first, value)), stop="until")


def competing_risks(patients=3000, lost=0.0):
    """Each step, death has a chance of 0.3 on treatment and 0.05 off it, and relapse then one of 0.2."""
    rng = np.random.default_rng(104)
    a = np.repeat(rng.integers(2, size=(patients, 1)), 3, axis=1) ^ (rng.random((patients, 3)) < 0.15)
    died, relapsed, leaves = (rng.random(a.shape) < chance for chance in (0.05 + 0.25 * a, 0.2, lost))
    table = long(
        a=a, y=np.select([died, relapsed], ["Died", "Relapse"], "well"), ends=1 * (died | relapsed | leaves)
    )
    return table[table.groupby("id").ends.cumsum() - table.ends == 0].drop(columns="ends")


def incidence(death):
    return sum((1 - death) * 0.2 * ((1 - death) * 0.8) ** k for k in range(3))


@pytest.mark.parametrize("lost", [0, 0.3])
def test_a_competing_event_gives_the_total_effect_or_on_request_the_direct_one(lost):
    table = competing_risks(6000, lost)
    model, said = fitted(table, 2, event="relapse", competing="died")
    (row,) = model.mean_effect.itertuples()
    assert [row.plan_mean, row.baseline_mean] == pytest.approx([incidence(0.3), incidence(0.05)], abs=0.04)
    assert_near(row, incidence(0.3) - incidence(0.05), 0.05)
    assert "total effect" in said
    direct, said = fitted(table, 2, event="relapse", competing="died", competing_effect="direct")
    assert_near(next(direct.mean_effect.itertuples()), 0, 0.06)
    assert "direct effect" in said and "competing event, 'Died'" in said


def test_a_competing_event_may_be_a_code_or_a_column(tmp_path):
    table = competing_risks(500)
    expected = fitted(table, event="Relapse", competing="Died")[0].mean_effect
    codes = table.assign(y=table.y.map({"well": 0, "Relapse": 1, "Died": 2}))
    column = codes.assign(dead=1 * (codes.y == 2), y=codes.y.where(codes.y < 2))
    copied = column.assign(dead=column.groupby("id").dead.transform("max"))
    for given, flag in ((codes, 2), (column, "dead"), (copied, "DEAD")):
        model, _ = fitted(given, competing=flag)
        pd.testing.assert_frame_equal(model.mean_effect, expected)
        model.save(tmp_path / "m")
        assert predicted(load(tmp_path / "m"), given)[0].effect.notna().all()
    with pytest.raises(InputError, match="--competing dead"):
        fitted(column)
    assert "--competing '2'" in " ".join(fitted(codes, event=1)[0].warnings)
    for more, message in (
        ({}, "--event '1'.*--competing '2'"),
        ({"event": 3}, "never holds '3'"),
        ({"event": 1, "competing": "deaf"}, "no other column.*--competing"),
        ({"event": 1, "competing": 1}, "event and compete.*once"),
        ({"event": 1, "competing_effect": "direct"}, "needs --competing"),
    ):
        with pytest.raises(InputError, match=message):
            fitted(codes, **more)


@pytest.mark.parametrize(("before", "after"), [(1, 0), (1, 2), (2, 1), ("Yes", "No"), ("well", "ill")])
def test_a_status_that_ends_the_rows_is_never_taken_for_a_number(before, after):
    steps, _ = monthly(200)
    table = steps.assign(y=np.where(steps.y, after, before))
    for kind in (None, "event"):
        with pytest.raises(InputError, match=f"--event '{after}'"):
            fitted(table, outcome_kind=kind)
    assert "--event" in " ".join(fitted(table, outcome_kind="each")[0].warnings)
    pd.testing.assert_frame_equal(fitted(table, event=after)[0].mean_effect, fitted(steps)[0].mean_effect)


def test_an_outcome_of_two_words_is_binary_and_says_which_is_1():
    table = cohort(effect=1, shape=(200, 4))
    table, words = table.assign(y=1 * (table.y > 0)), table.assign(y=np.where(table.y > 0, "poor", "Good"))
    model, said = fitted(words)
    assert "'poor' counts as 1" in said and "'Good' as 0" in said
    pd.testing.assert_frame_equal(model.mean_effect, fitted(table)[0].mean_effect)
    assert effect(words, event="good", outcome_kind="each").effect == pytest.approx(
        -model.mean_effect.effect[0], abs=1e-3
    )
    with pytest.raises(InputError, match=r"did not occur.*Correct"):
        predicted(model, words.assign(y="fair"))


def test_weights_give_the_effect_in_the_population():
    group = 1 * (np.arange(1500)[:, None] % 2 == 0)
    table = cohort(effect=3 * group, shape=(1500, 3), group=group, w=50 - 40 * group)
    model, _ = fitted(table, weights="w")
    assert_near(next(model.mean_effect.itertuples()), 3 / 6, 0.12)
    assert "w" not in model.layout.names
    pd.testing.assert_frame_equal(
        fitted(table.assign(w=table.w * 1e9), weights="w")[0].mean_effect, model.mean_effect
    )
    for value, message in ((-1, "row 0: '-1' is no weight"), (np.nan, "Give every patient one")):
        with pytest.raises(InputError, match=message):
            fitted(table.assign(w=table.w.mask(table.id == 0, value)), weights="w")


def test_weights_undo_sampling_that_depends_on_the_treatment_and_the_outcome():
    table = cohort(shape=(8000, 1))
    chance = np.where((table.a == 1) & (table.y < 0), 0.25, 1.0)
    sample = table.assign(w=1 / chance)[np.random.default_rng(1).random(len(table)) < chance]
    assert effect(sample, 0, ignore="w").effect > 0.12
    assert effect(sample, 0, weights="w").effect == pytest.approx(0, abs=0.05)


def test_the_interval_of_a_cluster_trial_is_as_wide_as_its_sites_means_make_it():
    rng, site = np.random.default_rng(105), np.arange(720)[:, None] // 30
    level = rng.normal(size=24)
    table = long(site=site, a=site % 2 * np.ones(2, int), y=level[site] + rng.normal(size=(720, 2)))
    row = effect(table.assign(id=table.id % 30), id="site,id", cluster="site")
    error = np.sqrt(level[::2].var(ddof=1) / 12 + level[1::2].var(ddof=1) / 12)
    assert (row.high - row.low) / 2 == pytest.approx(2.07 * error, rel=0.35)
    with pytest.raises(InputError, match="--id site,id"):
        fitted(table.assign(id=table.id % 30))
    with pytest.raises(InputError, match="has 3 clusters"):
        fitted(table.assign(site=table.site % 3), cluster="site")
    with pytest.raises(InputError, match=r"not the cluster.*--id"):
        fitted(table.assign(site=table.site + table.t), cluster="site")


def test_an_id_of_several_columns_is_kept_in_the_predictions():
    table = cohort(shape=(100, 3))
    split = table.assign(study=table.id // 10, id=table.id % 10)
    model, _ = fitted(split, id=["study", "id"])
    pd.testing.assert_frame_equal(model.mean_effect, fitted(table)[0].mean_effect)
    assert predicted(model, split)[0][["study", "id", "t"]].equals(split[["study", "id", "t"]])


def test_a_strong_cause_of_the_outcome_is_not_taken_for_a_flag():
    ill = np.random.default_rng(108).integers(2, size=(400, 4))
    table = cohort(shape=ill.shape, ill=ill).eval("y = y - x + 2.5 * ill")
    assert not fitted(table)[0].warnings


def test_a_mistyped_year_is_named_and_true_long_gaps_take_no_memory():
    table = cohort(shape=(100, 6), t=np.datetime64("2024-03-01") + np.arange(6))
    for year in ("2031", "2014"):
        with pytest.raises(InputError, match=rf"row 8: '{year}-03-03.* lies [\d,]+ steps of 1 day.*Correct"):
            fitted(table.assign(t=table.t.mask(table.index == 8, pd.Timestamp(f"{year}-03-03"))))
    back = table.assign(t=table.t + pd.Timedelta(days=3000) * (table.t.dt.day > 3).astype(int))
    assert "stays of 105 to 105" in fitted(back)[1]


def test_the_suggested_command_runs_and_guesses_no_direction(benchmark_cli):
    competing_risks(200).to_csv("t.csv", index=False)
    flags = [f"--{key}={value}" for key, value in COLUMNS.items()]
    more = "--horizon=1 --out=m --event=relapse --competing=died --no-time-adjustment"
    suggested = shlex.split(
        benchmark_cli("fit", "t.csv", *flags, *more.split()).out.partition("Next: benchmark")[2]
    )
    assert "--better" not in suggested
    assert not benchmark_cli(*suggested).failed and Path("effects.csv").exists()
