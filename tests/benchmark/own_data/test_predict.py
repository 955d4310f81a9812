"""What `predict` withholds: a best plan without a direction, and estimates outside the training data."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from deepblip import ICE, InputError, Planning, Traits


@pytest.fixture(scope="module")
def glucose(own):
    table = own.cohort(effect=1, shape=(400, 4)).eval("x = 130 + 25 * x")
    return own.fitted(table)[0], own.cohort(shape=(200, 4), seed=101).eval("x = 130 + 25 * x")


def test_best_plans_are_written_only_with_a_direction(own, glucose):
    model, table = glucose
    assert list(own.predicted(model, table)[0]) == ["id", "t", "effect", "blip_0_a"]
    for better, best in (("higher", 1), ("lower", 0)):
        assert (own.predicted(model, table, planning=Planning(better=better))[0].best_0_a == best).all()
    with pytest.raises(InputError, match="--better lower or --better higher"):
        Planning(costs={"a": 1})


@pytest.mark.parametrize("patients", [3, 10, 200])
@pytest.mark.parametrize("change", [lambda x: x / 18, lambda x: x * 88.4, lambda x: x + 273.15])
def test_a_column_in_another_unit_is_refused_unless_the_user_extrapolates(own, glucose, change, patients):
    model, table = glucose
    table = table[table.id < patients]
    assert list(own.predicted(model, table)[0].dropna()) == ["id", "t", "effect", "blip_0_a"]
    with pytest.raises(InputError, match=r"'x' is mostly.*unit.*--extrapolate"):
        own.predicted(model, table.assign(x=change(table.x)))
    rows, said = own.predicted(model, table.assign(x=change(table.x)), extrapolate=True)
    assert rows.effect.notna().all() and (rows.outside_training == "x").all() and "Warning: 'x'" in said


def test_so_is_one_that_shrinks_within_its_range_and_a_subgroup_is_not(own):
    table = own.cohort(shape=(400, 4))
    model, _ = own.fitted(table)
    with pytest.raises(InputError, match="'x' is mostly"):
        own.predicted(model, table.assign(x=table.x / 1000))
    assert own.predicted(model, table[(table.t == 0) & table.x.between(1, 1.2)])[0].effect.notna().all()


@pytest.mark.parametrize("value", [7.2, -999, 1e300])
def test_a_far_row_and_those_that_read_it_get_no_estimate_and_say_why(own, glucose, value):
    model, table = glucose
    planning = Planning(better="higher")
    rows, said = own.predicted(
        model, table.assign(x=table.x.mask(table.index == 6, value)), planning=planning
    )
    assert rows.outside_training.dropna().to_dict() == {6: "x", 7: "x (in an earlier row)"}
    assert rows.iloc[6:8, 2:-1].isna().all(axis=None) and "2 rows are left empty" in said
    expected = own.predicted(model, table, planning=planning)[0].drop([6, 7])
    pd.testing.assert_frame_equal(rows.drop([6, 7]).iloc[:, :-1], expected, check_dtype=False)


def test_times_far_from_training_get_no_estimate_but_the_next_months_do(own):
    months = np.random.default_rng(102).integers(30, size=(300, 1)) + np.arange(3)

    def at(times):
        return own.cohort(shape=months.shape, t=times)

    by_age, _ = own.fitted(at(20 + months))
    with pytest.raises(InputError, match="'t' is far outside the times of training, 20 to 51"):
        own.predicted(by_age, at(75 + months))
    rows, _ = own.predicted(by_age, at(30 + months))
    assert rows.effect.isna().tolist() == (rows.t > 54).tolist() == (rows.outside_training == "t").tolist()
    by_date, _ = own.fitted(at(np.datetime64("2020-01") + months))
    assert (
        own.predicted(by_date, at(np.datetime64("2022-09") + months - months[:, :1]))[0].effect.notna().all()
    )
    with pytest.raises(InputError, match="2020-01-01 to 2022-08-01"):
        own.predicted(by_date, at(np.datetime64("2030-01") + months))


def test_a_rare_level_is_predicted_and_a_respelled_column_is_refused(own):
    wards = np.array(["east"] * 100 + ["west"] * 97 + ["annex", "hut", "hut"])[:, None]
    table = own.cohort(shape=(200, 3), ward=wards)
    model, _ = own.fitted(table)
    assert model.layout.static[0].levels == ("east", "west", "(other)")
    rows, said = own.predicted(model, table)
    assert rows.effect.notna().all() and "'annex'" in said
    with pytest.raises(InputError, match="'ward' mostly has levels"):
        own.predicted(model, table.assign(ward=table.ward.str[0]))


@pytest.mark.parametrize("own_plans", [True, False])
@pytest.mark.parametrize("never_stop", [[], ["a"]])
def test_a_rows_best_plan_is_the_same_alone_as_in_the_table(own, own_plans, never_stop):
    class Rugged(ICE):
        """Too many plans to try them all, and so many local optima that the search's budget matters."""

        traits, takes_own_plans = Traits(neural=True), own_plans

        def _predict(self, panel, plans):
            codes = plans.reshape(*plans.shape[:-2], -1) @ np.linspace(0.2, 3, plans.shape[-2] * 2)
            codes = codes if plans.ndim == 5 else codes[:, None, None]
            return np.sin(codes * (2 + panel.covariates[..., 0]))

    table = own.cohort(shape=(60, 10), b=np.random.default_rng(1).integers(2, size=(60, 10)))
    model, _ = own.fitted(table, 7, treatments="a,b", method="ice")
    rugged = Rugged()
    vars(rugged).update(vars(model.method))
    model = replace(model, method=rugged)
    planning = Planning(better="lower", never_stop=never_stop)
    few = table[(table.id < 5) & (table.t < 2)]
    together, _ = own.predicted(model, few, planning=planning)
    alone = [own.predicted(model, rows, planning=planning)[0] for _, rows in few.groupby("id")]
    pd.testing.assert_frame_equal(pd.concat(alone, ignore_index=True), together)
    assert len(together.filter(regex=r"best_\d").drop_duplicates()) > 5


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "tsv", "parquet", "xlsx"])
def test_predict_replaces_its_own_output_and_no_other_file(own, benchmark_cli, ending):
    table = own.cohort(shape=(60, 3))
    table.head(30).to_csv("new.csv", index=False)
    own.fitted(table)[0].save("m")
    out = Path(f"out.{ending}")
    command = ["predict", "m", "new.csv", f"--out={out}"]
    for more in ([], ["--better=lower"], []):
        assert not benchmark_cli(*command, *more).failed
    writers = {"parquet": pd.DataFrame.to_parquet, "xlsx": pd.DataFrame.to_excel}
    results = {"effect": 1.0, "blip_0_a": 1.0}
    keys = table[["id", "t"]]
    for frame in (
        table,
        table.assign(**results),
        keys.assign(effect=1.0),
        keys.assign(**results, mine=1),
        None,
    ):
        if frame is None:
            out.write_bytes(b"\xff\x00 no table")
        elif ending in writers:
            writers[ending](frame, out, index=False)
        else:
            frame.to_csv(out, sep="\t" if ending == "tsv" else ",", index=False)
        before = out.read_bytes()
        assert "is not what 'predict' writes" in benchmark_cli(*command).error and out.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["m.blips.png", "mine.pdf", "mine.svg"])
def test_fit_replaces_its_own_figure_and_no_other(own, benchmark_cli, name):
    own.cohort(shape=(60, 3)).to_csv("t.csv", index=False)
    command = own.command if name.startswith("m.") else [*own.command, f"--figure={name}"]
    Path(name).write_text("mine")
    assert "did not draw it" in benchmark_cli(*command).error
    assert Path(name).read_text() == "mine" and not Path("m").exists()
    Path(name).unlink()
    assert not benchmark_cli(*command).failed
    Path("m").unlink()
    assert not benchmark_cli(*command).failed


def test_fit_and_predict_take_one_thread_whatever_the_machine_has(own):
    seen = set()

    class Counting(ICE):
        def _predict(self, panel, plans):
            seen.add(torch.get_num_threads())
            return super()._predict(panel, plans)

    torch.set_num_threads(3)
    try:
        table = own.cohort(shape=(100, 3))
        own.predicted(own.fitted(table, method=Counting())[0], table)
        assert seen == {1} and torch.get_num_threads() == 3
    finally:
        torch.set_num_threads(1)
