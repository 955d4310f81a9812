"""Values that look like something else: no dose, an unknown code, a thousand, a date and a comment."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from deepblip import InputError, ReadOptions, Rule, load
from deepblip.benchmark.own_data import model_file
from deepblip.datasets.tables.columns import type_column
from deepblip.datasets.tables.reading import read_table


def read(source, name="v", options=None, **more):
    table = read_table(
        source if not isinstance(source, list) else pd.DataFrame({"v": source}), [name], options
    )
    column, values = type_column(table, name, **more)
    return column, values.tolist(), " ".join(table.notes)


def test_none_among_doses_is_no_dose_in_training_and_in_prediction(own):
    table = own.cohort(effect=1, shape=(200, 3))
    table["a"] *= np.array([1, 2, 4])[table.index % 3]
    worded = table.assign(a=table.a.astype(str).replace("0", "None"))
    model, said = own.fitted(worded, 1)
    plain, _ = own.fitted(table, 1)
    assert "'None' is read as 0" in said
    pd.testing.assert_frame_equal(model.mean_effect, plain.mean_effect)
    pd.testing.assert_frame_equal(own.predicted(plain, worded)[0], own.predicted(plain, table)[0])


@pytest.mark.parametrize("cells", [["0", "2", "none"], ["1", "2", "-"]])
def test_a_word_that_could_be_no_dose_or_an_unknown_one_is_refused(cells):
    with pytest.raises(InputError, match=r"row 2.*Write 0, or empty the cell"):
        read(cells, is_treatment=True)


def test_so_is_none_in_a_count_without_zeros(own):
    table = own.cohort(shape=(50, 3))
    with pytest.raises(InputError, match="a count of 0"):
        own.fitted(table.assign(y=np.array(["none", "1", "2", "5"])[table.index % 4]))


@pytest.mark.parametrize("label", ["unknown", "Not measured", "999. Don't know", "Refused", "niet gemeten"])
@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_a_code_that_is_labelled_unknown_is_missing(label, write, tmp_path):
    file = str(tmp_path / "t")
    write(
        pd.DataFrame({"v": [*range(20), 999]}), file, variable_value_labels={"v": {0: "no pain", 999: label}}
    )
    _, values, notes = read(file)
    assert values[:20] == list(range(20)) and np.isnan(values[20]) and "no measurement" in notes


def test_an_unknown_treatment_is_no_arm_and_an_unknown_covariate_is_a_level(tmp_path):
    file = str(tmp_path / "t")
    labels = {"v": {1: "placebo", 2: "drug", 9: "Unknown"}, "w": {1: "Yes", 2: "No", 9: "Missing value"}}
    pyreadstat.write_sav(pd.DataFrame({"v": [1, 2, 9], "w": [1, 2, 9]}), file, variable_value_labels=labels)
    column, values, _ = read(file, is_treatment=True)
    assert column.levels == ("placebo", "drug") and values == pytest.approx([0, 1, np.nan], nan_ok=True)
    assert "Unknown" in read(file)[0].levels
    assert read(file, "w")[1] == pytest.approx([1, 0, np.nan], nan_ok=True)


@pytest.mark.parametrize("other", ["1", "0.25"])
def test_a_thousands_point_beside_hundreds_is_asked_about(other, tmp_path):
    (file := tmp_path / "t.tsv").write_text(f"v\tw\n980\t{other}\n1.250\t{other}\n")
    with pytest.raises(InputError, match=r"row 3: '1.250'.*--decimal"):
        read(file)
    assert read(file, options=ReadOptions(decimal=","))[1] == [980, 1250]
    assert read(file, options=ReadOptions(decimal="."))[1] == [980, 1.25]
    assert read(["2", "1.250"])[1] == [2, 1.25]


def test_an_ending_on_every_row_is_asked_about(own):
    rng = np.random.default_rng(1)
    table = own.cohort(
        shape=(300, 4), last=rng.integers(4, size=(300, 1)), end=rng.integers(3, size=(300, 1))
    )
    table = table[table.t <= table["last"]].eval("y = end").drop(columns=["last", "end"])
    with pytest.raises(InputError, match=r"one of 3 values.*--event.*--competing.*--outcome-kind final"):
        own.fitted(table)
    on_last_rows = table.assign(y=table.y.where(~table.id.duplicated(keep="last"), 0))
    copied, plain = (own.fitted(given, event=1, competing=2)[0] for given in (table, on_last_rows))
    pd.testing.assert_frame_equal(copied.mean_effect, plain.mean_effect)


@pytest.mark.parametrize(
    ("name", "is_time"),
    [("YEARSF.", False), ("TIMEPT.", False), ("DATEGRP8.", False), ("DTHF.", False), ("HOURS.", False)]
    + [(name, True) for name in ("DATE9.", "YYMMDD10.", "DDMMYYP10.", "DATETIME20.", "TIME8.", "E8601DA.")],
)
def test_only_the_formats_of_sas_itself_make_a_time(name, is_time, tmp_path):
    file = str(tmp_path / "t.xpt")
    pyreadstat.write_xport(pd.DataFrame({"v": [41.0, 52.0]}), file, variable_format={"v": name})
    assert (read_table(file).columns["v"].to_pylist() != [41, 52]) == is_time


def test_a_level_with_a_stray_full_stop_is_that_level():
    column, values, notes = read(["mask", "Mask.", "mask", "i.v.", "none"])
    assert column.levels == ("none", "mask", "i.v.") and values == [1, 1, 1, 2, 0]
    assert "'Mask.' is read as 'mask'" in notes
    assert column.read(read_table(pd.DataFrame({"v": ["none."]})), "v").tolist() == [0]


@pytest.mark.parametrize("text", ["a = x > 0 # first\nb = 1", "a = x > 0 #; b = 1", "a = bed# > 3"])
def test_a_hash_in_a_rule_is_refused_unless_it_is_quoted(text):
    with pytest.raises(InputError, match="has no comments"):
        Rule(text)
    assert str(Rule("a = `bed#` > 3 and ward == '#2'")).endswith("'#2'")


def test_an_earlier_model_keeps_the_rule_that_it_fitted_before_a_hash(own, tmp_path):
    table = own.cohort(shape=(100, 3))
    model, _ = own.fitted(table, plans="a = x > 0")
    model.save(file := tmp_path / "m")
    content, arrays = model_file.read_model_file(file)
    earlier = json.dumps(content).replace('"source": "a = x > 0"', '"source": "a = x > 0 # high"')
    assert "# high" in earlier
    model_file.write_model_file(file, json.loads(earlier), arrays)
    pd.testing.assert_frame_equal(own.predicted(load(file), table)[0], own.predicted(model, table)[0])
