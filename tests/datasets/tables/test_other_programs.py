"""Tables as Stata, SAS, SPSS and R write them, and times as studies label them."""

import gzip
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from deepblip.benchmark.own_data.table.layout import Named
from deepblip.benchmark.own_data.table.learning import learn_layout
from deepblip.benchmark.own_data.table.trajectories import Trajectories
from deepblip.datasets import InputError
from deepblip.datasets.tables.reading import read_table
from deepblip.datasets.tables.table import ReadOptions

NAMED = Named("id", "t", "y", ["a"])
RNG = np.random.default_rng(100)
CLEAN = pd.DataFrame(
    {
        "id": np.arange(30) // 5 + 1,
        "t": np.arange(30) % 5,
        "x": RNG.normal(size=30).round(2),
        "a": RNG.integers(2, size=30),
        "y": RNG.normal(size=30).round(2),
    }
)


def read(source, **options):
    table = read_table(source, NAMED.required, ReadOptions(**options))
    data = Trajectories(*learn_layout(table, NAMED))
    return data, " ".join(table.notes)


def assert_clean(data):
    assert data.timeline.steps.tolist() == CLEAN.t.tolist()
    assert set(data.values) == {"x", "a", "y"}
    for name, values in data.values.items():
        np.testing.assert_allclose(values, CLEAN[name])


@pytest.mark.parametrize("writer", [pyreadstat.write_dta, pyreadstat.write_sav, pyreadstat.write_xport])
def test_a_statistical_programs_file_is_read_by_its_content(writer, tmp_path):
    writer(CLEAN, file := str(tmp_path / "table"))
    assert_clean(read(file)[0])
    (tmp_path / "cut").write_bytes((tmp_path / "table").read_bytes()[:150])
    with pytest.raises(InputError, match="cannot be read"):
        read(tmp_path / "cut")


def test_labels_name_the_levels_and_declared_codes_are_missing(tmp_path):
    table = CLEAN.assign(a=2 - CLEAN.a, ward=np.arange(30) % 3 + 1, x=CLEAN.x.mask(CLEAN.index == 3, -99))
    labels = {"a": {1: "Yes", 2: "No"}, "ward": {1: "east", 2: "north", 3: "west"}}
    file = str(tmp_path / "table.sav")
    pyreadstat.write_sav(table, file, variable_value_labels=labels, missing_ranges={"x": [-99]})
    data, _ = read(file)
    assert data.values["a"].tolist() == CLEAN.a.tolist()
    assert np.flatnonzero(np.isnan(data.values["x"])).tolist() == [3]
    assert {c.name: sorted(c.levels) for c in data.layout.covariates} == {
        "x": [],
        "ward": ["east", "north", "west"],
    }


def test_statas_missing_codes_in_a_text_file_are_missing():
    data, notes = read(CLEAN.assign(x=CLEAN.x.astype(str).mask(CLEAN.index == 3, ".a")))
    assert np.flatnonzero(np.isnan(data.values["x"])).tolist() == [3] and "'.a' is read as missing" in notes


@pytest.mark.parametrize("separator", ["\t", " ", ","])
def test_the_row_names_of_write_table_are_left_out(separator, tmp_path):
    rows = [separator.join([f'"{i + 1}"', *map(str, row)]) for i, *row in CLEAN.itertuples()]
    (file := tmp_path / "table").write_text("\n".join([separator.join(f'"{n}"' for n in CLEAN), *rows]))
    assert_clean(read(file)[0])


def test_aligned_columns_and_a_column_of_row_numbers(tmp_path):
    (file := tmp_path / "table").write_text(CLEAN.assign(X1=CLEAN.index + 1).to_string(index=False))
    data, notes = read(file)
    assert_clean(data)
    assert "'X1' is left out: it numbers the rows" in notes


@pytest.mark.parametrize("start", [b"RDX3\nX\n", b"X\n\x00\x00\x00\x03"])
def test_an_r_data_file_is_named(start, tmp_path):
    (file := tmp_path / "table").write_bytes(gzip.compress(start + bytes(100)))
    with pytest.raises(InputError, match=r"is an R data file.*write\.csv"):
        read(file)


def test_the_line_that_reshapes_a_wide_table_works():
    wide = CLEAN.pivot(index="id", columns="t")
    wide = wide.set_axis([f"{name}_{step}" for name, step in wide], axis=1).reset_index()
    with pytest.raises(InputError, match="looks wide") as refusal:
        read(wide)
    assert_clean(read(eval(re.search("pandas: (.*)", str(refusal.value))[1], {"pd": pd, "table": wide}))[0])


@pytest.mark.parametrize(
    "labels",
    [
        "2021Q3,2021Q4,2022Q1,2022Q2,2022Q3",
        "Q3 2021,Q4 2021,Q1 2022,Q2 2022,Q3 2022",
        "2021m9,2021m10,2021m11,2021m12,2022m1",
        "2020w51,2020w52,2021w1,2021w2,2021w3",
        "Week 0,Week 4,Week 8,Week 12,Week 16",
        "Baseline,Visit 1,Visit 2,Visit 3,Visit 4",
        "V8,V9,V10,V11,V12",
    ],
)
def test_labelled_times_are_steps(labels):
    assert_clean(read(CLEAN.assign(t=np.array(labels.split(","))[CLEAN.t])[::-1])[0])


def test_uneven_visits_can_be_taken_in_order():
    table = CLEAN.assign(t=np.array([0, 1, 3, 6, 12])[CLEAN.t])
    assert "give --step visit" in read(table)[1]
    assert_clean(read(table, step="visit")[0])


def test_jittered_dates_can_be_rounded():
    days = 28 * CLEAN.t + np.random.default_rng(1).integers(-3, 4, 30)
    table = CLEAN.assign(t=pd.Timestamp("2021-03-01") + pd.to_timedelta(days, unit="D"))
    with pytest.raises(InputError, match="--round-times"):
        read(table)
    assert_clean(read(table, round_times=True)[0])
    assert read(table.drop(2), step="28d", round_times=True)[0].timeline.steps[:4].tolist() == [0, 1, 3, 4]


@pytest.mark.parametrize(
    ("writer", "form", "times", "step"),
    [
        (pyreadstat.write_sav, "TIME8", lambda t: t * 7 * 3600.0, "7 hours"),
        (pyreadstat.write_sav, "DTIME11", lambda t: t * 7 * 3600.0, "7 hours"),
        (pyreadstat.write_xport, "TIME8.", lambda t: t * 7 * 3600.0, "7 hours"),
        (pyreadstat.write_sav, "MOYR8", lambda t: 86400.0 * months_since("1582-10-14", t), "1 month"),
        (pyreadstat.write_xport, "MONYY7.", lambda t: months_since("1960-01-01", t), "1 month"),
        (pyreadstat.write_xport, "DATETIME20.", lambda t: 2e9 + 60.0 * t, "1 minute"),
        (pyreadstat.write_dta, "%td", lambda t: months_since("1960-01-01", t), "1 month"),
        (pyreadstat.write_dta, "%tc", lambda t: 2e12 + 3.6e6 * t, "1 hour"),
    ],
)
def test_a_time_means_what_its_format_says(writer, form, times, step, tmp_path):
    writer(
        CLEAN.assign(t=times(CLEAN.t.to_numpy())),
        file := str(tmp_path / "table"),
        variable_format={"t": form},
    )
    data, _ = read(file)
    assert_clean(data)
    assert str(data.layout.step) == step


def months_since(start, months):
    return ((np.datetime64("2023-12") + months).astype("M8[D]") - np.datetime64(start)).astype(float)


@pytest.mark.parametrize("encoding", ["latin-1", "Latin_1", "ISO-8859-1", "cp1252"])
def test_an_encoding_may_have_any_of_its_spellings(encoding, tmp_path):
    CLEAN.assign(ward=["Süd", "Nord", "Ost"] * 10).to_stata(tmp_path / "t.dta", write_index=False)
    assert "Süd" in read(tmp_path / "t.dta", encoding=encoding)[0].layout.covariates[0].levels


def test_an_outcomes_labels_are_shown_and_two_of_them_make_it_binary(tmp_path):
    file, labels = str(tmp_path / "t.sav"), {"y": {1: "Relapsed", 2: "Well", 3: "Cured"}}
    pyreadstat.write_sav(CLEAN.assign(y=1 + (CLEAN.y > 0)), file, variable_value_labels=labels)
    data, notes = read(file)
    assert (
        data.values["y"].tolist() == (CLEAN.y > 0).tolist()
        and "'Well' counts as 1 and 'Relapsed' as 0" in notes
    )
    pyreadstat.write_sav(CLEAN.assign(y=1 + np.arange(30) % 3), file, variable_value_labels=labels)
    assert "3 for 'Cured'" in read(file)[1]


def test_yes_no_and_a_third_word_are_categories():
    data, notes = read(CLEAN.assign(smoker=["Yes", "No"] * 14 + ["Former"] * 2))
    assert data.layout.covariates[0].levels == ("No", "Yes", "Former") and "read as categories" in notes


def test_another_kind_of_space_in_an_id_makes_no_other_patient():
    assert_clean(
        read(
            CLEAN.assign(id=[f"P{' ' if t else chr(160)}{i}" for i, t in zip(CLEAN.id, CLEAN.t, strict=True)])
        )[0]
    )
