"""A table gives the same panel however it was saved, and what is ambiguous is named."""

import io
import tracemalloc
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from openpyxl import Workbook

from deepblip.benchmark.own_data.table.layout import Named
from deepblip.benchmark.own_data.table.learning import learn_layout
from deepblip.benchmark.own_data.table.trajectories import Trajectories
from deepblip.datasets import InputError
from deepblip.datasets.tables.reading import read_table
from deepblip.datasets.tables.table import MAX_COLUMNS, ReadOptions

NAMED = {"id": "id", "time": "time", "outcome": "y", "treatments": ["a"]}
CLEAN = pd.DataFrame(
    {
        "id": [2, 2, 2, 2, 10, 10, 10],
        "time": [0, 1, 2, 4, 11, 12, 13],
        "größe": [1.5, 1.5, 1.5, 1.5, 1.75, 1.75, 1.75],
        "x": [np.nan, 1234.5, np.nan, -3.25, np.nan, 0.5, 7.0],
        "a": [0, 1, 1, 0, 1, 0, 1],
        "y": [0.25, 1.0, 2.0, 3.0, 4.0, np.nan, 6.0],
    }
)
START = pd.Timestamp("2024-03-20")
DAYS, HOURS = (pd.to_timedelta(CLEAN["time"], unit=unit) for unit in "Dh")


def trajectories(source, options=None, max_steps=None, **named):
    named = Named(**NAMED | named)
    return Trajectories(*learn_layout(read_table(source, named.required, options), named, max_steps))


@pytest.fixture
def read(tmp_path):
    def call(content, named=None, **options):
        (file := tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return trajectories(file, ReadOptions(**options), **named or {})

    return call


def text(frame=CLEAN, **arguments):
    return frame.to_csv(index=False, **arguments)


def timed(values):
    return text(CLEAN.assign(time=values))


def workbook(frame=CLEAN, above=(), sheets=("data",)):
    book, file = Workbook(), io.BytesIO()
    book.active.append(["Notes on the study"])
    for title in sheets:
        sheet = book.create_sheet(title)
        for row in [
            *above,
            list(frame.columns),
            *frame.astype(object).where(frame.notna(), None).to_numpy().tolist(),
        ]:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_the_clean_table_gives_a_known_panel():
    data = trajectories(CLEAN)
    panel = data.panel()
    assert panel.lengths.tolist() == [5, 3] and panel.static.tolist() == [[1.5], [1.75]]
    assert panel.covariate_names == ("x", "x (missing)", "y (missing before)", "(gap)")
    # Before a patient's first value comes the cohort's median, and never a later value or another patient's.
    assert panel.covariates[0].T.tolist() == [
        [3.75, 1234.5, 1234.5, 1234.5, -3.25],
        [1, 0, 1, 0, 0],
        [0] * 5,
        [0, 0, 0, 1, 0],
    ]
    assert panel.covariates[1, :3].T.tolist() == [[3.75, 0.5, 7], [1, 0, 0], [0, 0, 1], [0, 0, 0]]
    assert panel.outcomes.tolist() == [[0.25, 1, 2, 2, 3], [4, 4, 6, 0, 0]]
    assert np.argwhere(panel.windows(1)).tolist() == [[0, 0], [0, 1]] and data.windows(1).tolist() == [2, 0]


@pytest.mark.parametrize("name", ["PAR1", "BZh9"])
def test_a_first_column_may_be_named_as_a_binary_format_starts(read, name):
    assert len(read(text(CLEAN.rename(columns={"id": name})), {"id": name})) == 2


FORMS = {
    "csv": text(),
    "tsv": text(sep="\t"),
    "pipes": text(sep="|"),
    "parquet": CLEAN.to_parquet(),
    "parquet with an index": CLEAN.set_index(["id", "time"]).to_parquet(),
    "parquet durations": CLEAN.assign(time=HOURS).to_parquet(),
    "parquet dates": CLEAN.assign(time=(START + DAYS).dt.date).to_parquet(),
    "parquet with a zone": CLEAN.assign(time=(START + DAYS).dt.tz_localize("Europe/Berlin")).to_parquet(),
    "xlsx": workbook(),
    "xlsx with a title": workbook(above=[["Ward 3"], []]),
    "xlsx dates and truth values": workbook(CLEAN.assign(time=START + DAYS, a=CLEAN["a"] == 1)),
    "xlsx durations": workbook(CLEAN.assign(time=[timedelta(hours=6 * t) for t in CLEAN["time"]])),
    "xlsx NA among numbers": workbook(CLEAN.astype(object).fillna("#N/A")),
    "shuffled": text(CLEAN.iloc[[4, 1, 6, 0, 3, 5, 2], ::-1]),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(sep="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "code page": text().encode("cp1252"),
    "windows line ends": text(lineterminator="\r\n"),
    "old mac line ends": text(lineterminator="\r"),
    "decimal commas": text(sep=";", decimal=","),
    "quoted decimal commas": text(decimal=","),
    "thousands": text(sep=";", decimal=",").replace("1234,5", "1.234,5"),
    "title": "Study of time, id and y\nexported today\n\n" + text(),
    "excel's separator line": "sep=;\n" + text(sep=";"),
    "empty rows": text().replace("\n10,", "\n\n,,,,,\n  \n10,") + "\n\n",
    "trailing separators": text().replace("\n", ",\n").replace("y,\n", "y\n"),
    "stray spaces and case": text().replace("id,time", " ID ,Time\N{NO-BREAK SPACE}").replace(",", " , "),
    "pandas' index": CLEAN.to_csv(),
    "yes and no": text(CLEAN.assign(a=["no", "Yes", "YES ", "No", "y", "n", "yes"])),
    "TRUE and FALSE": text(CLEAN.assign(a=CLEAN["a"].map({0: "FALSE", 1: "TRUE"}))),
    **{
        f"missing as {word}": text(na_rep=word)
        for word in ("NA", "n/a", "NaN", "NULL", "#N/A", ".", "-", "None")
    },
    "leading zeros": text(CLEAN.assign(id=CLEAN["id"].astype(str).str.zfill(4))),
    "text ids": text(CLEAN.assign(id="p" + CLEAN["id"].astype(str))),
    "steps of 15": timed(15 * CLEAN["time"] - 30),
    "fractions of a day": timed((45000 + CLEAN["time"] / 24).round(5)),
    "dates": timed(START + DAYS),
    "compact dates": timed((START + DAYS).dt.strftime("%Y%m%d")),
    "day first": timed((START + DAYS).dt.strftime("%d.%m.%Y")),
    "month first": timed((START + DAYS).dt.strftime("%m/%d/%Y")),
    "named months": timed((START + DAYS).dt.strftime("%d %b %Y")),
    "months": timed([pd.Timestamp("2023-12-31") + pd.DateOffset(months=t) for t in CLEAN["time"]]),
    "compact months": timed([(START + pd.DateOffset(months=t)).strftime("%Y%m") for t in CLEAN["time"] + 7]),
    "timestamps": timed((START + HOURS).dt.strftime("%Y-%m-%dT%H:%M:%SZ")),
    "twelve-hour clock": timed((START + HOURS).dt.strftime("%m/%d/%Y %I:%M %p")),
    "hours as the clocks change": timed(pd.Timestamp("2024-10-27 01:00", tz="Europe/Berlin") + HOURS),
    "days as the clocks change": timed((START + DAYS).dt.tz_localize("Europe/Berlin")),
    "durations": timed(6 * HOURS - pd.Timedelta("1D")),
    "clock durations": timed([f"{6 * t}:00" for t in CLEAN["time"]]),
    "iso durations": timed([f"PT{t}H" for t in CLEAN["time"]]),
    "worded durations": timed([f"{30 * t} min" for t in CLEAN["time"]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_panel(form, read):
    panel, clean = read(FORMS[form]).panel(), trajectories(CLEAN).panel()
    assert (panel.fingerprint, panel.static_names) == (clean.fingerprint, ("größe",))


@pytest.mark.parametrize(
    "convert", [pd.DataFrame.convert_dtypes, *(lambda f, t=t: f.astype(t) for t in (object, "category", str))]
)
def test_a_frame_may_have_any_types(convert):
    assert trajectories(convert(CLEAN)).panel().fingerprint == trajectories(CLEAN).panel().fingerprint


SWAPPABLE = timed(
    (pd.Timestamp("2024-02-01") + pd.to_timedelta([0, 1, 2, 4, 0, 1, 2], unit="D")).strftime("%d/%m/%Y")
)
THOUSANDS = "id;time;a;y\n1;0;0;1.250\n1;1;1;2.500\n"
REFUSALS = {
    "repeated": (
        timed([0, 1, 2, 1, 11, 12, 13]),
        "column 'time', row 5: '1' repeats the time in row 3 of patient '2'",
    ),
    "swappable": (
        SWAPPABLE,
        "column 'time', row 2: '01/02/2024' could be 2024-02-01 or 2024-01-02. Give --dates",
    ),
    "text": (text().replace("7.0", "high"), "column 'x', row 8: 'high' is not a number"),
    "rows are the file's": (
        "Title\n\n" + text().replace("\n10,", "\n\n10,").replace("7.0", "<7"),
        "'x', row 13: '<7'",
    ),
    "text in a workbook": (
        workbook(CLEAN.replace({7.0: "#DIV/0!"}), above=[["Title"]]),
        "'x', row 9: '#DIV/0!'",
    ),
    "units": (text(CLEAN.assign(x="12 kg")), "'x', row 2: '12 kg' is not a number"),
    "infinite": (text().replace("6.0", "inf"), "'y', row 8: 'inf' is not a number"),
    "maybe": (text(CLEAN.assign(a=["no", "yes", "maybe", "no", "yes", "no", "1"])), "'a', row 4: 'maybe'"),
    "two decimal marks": (
        text(sep=";", decimal=",").replace("0,5", "0.5"),
        "'x', row 7: '0.5' is not a number",
    ),
    "decimal or thousands": (THOUSANDS, "'y', row 2: '1.250' has a decimal mark or a thousands mark"),
    "irregular": (timed([0, 1, 2, 4.5, 11, 12, 13]), "row 5: '4.5' is 2.5 steps after row 4 of patient '2'"),
    "no such date": (
        timed(START + DAYS).replace("03-24", "02-30"),
        "row 5: '2024-02-30' cannot be read as a time",
    ),
    "some zones": (timed(START + HOURS).replace("04:00:00", "04:00:00Z"), "row 2: .* has no time zone"),
    "no time": (timed([0, 1, 2, None, 11, 12, 13]), "'time', row 5: an empty cell is no time"),
    "no id": (text().replace("\n10,13", "\nNA,13"), "'id', row 8: 'NA' is no id"),
    "rounded id": (text().replace("\n10,", "\n1.23E+15,"), "'id', row 6: .* was rounded"),
    "absent column": (text().replace("time", "times"), "no column 'time'.*Did you mean 'times'"),
    "repeated column": (text().replace("größe", "x"), "2 columns called 'x'"),
    "cut short": (text()[:-7], "row 8, has 4 cells where the header has 6"),
    "open quote": (text(CLEAN.assign(note="ok")).replace("2.0,ok", '2.0,"ok'), "row 4.*quote"),
    "constant treatment": (text(CLEAN.assign(a=1)), "'a' has the same value"),
    "two sheets": (workbook(sheets=("old", "new")), "sheets 'new' and 'old'. Choose one with --sheet"),
    "unsaved formula": (workbook(CLEAN.replace({7.0: "=3+4"})), "cell D8, is a formula with no saved result"),
    "stray byte": (text().encode().replace(b"7.0", b"7\x81"), "line 8, is not .* text"),
    "empty": ("", "is empty"),
    "header alone": ("id,time,a,y\n", "no rows"),
    "binary": (bytes(range(256)) * 9, "not .* text"),
    "old workbook": (b"\xd0\xcf\x11\xe0" + bytes(99), "old .xls"),
    "damaged workbook": (workbook()[:-99], "damaged"),
    "damaged parquet": (CLEAN.to_parquet()[:-9], "damaged"),
    "long stay": (timed([0, 1, 2, 10**12, 11, 12, 13]), "row 5: .* a stay may have 20,000"),
    "wide": (
        ",".join(f"c{i}" for i in range(MAX_COLUMNS + 1)) + "\n",
        "2,001 columns, and the limit is 2,000",
    ),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_what_is_wrong_or_ambiguous_is_named(case, read):
    content, message = REFUSALS[case]
    with pytest.raises(InputError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    clean = trajectories(CLEAN).panel().fingerprint
    assert read(SWAPPABLE, dates="day-first").panel().fingerprint == clean
    assert str(read(SWAPPABLE, dates="month-first").layout.step) == "1 month"
    assert read(workbook(sheets=("old", "new")), sheet="New").panel().fingerprint == clean
    assert [read(THOUSANDS, decimal=mark).values["y"][0] for mark in ".,"] == [1.25, 1250]
    assert read(timed(HOURS), step="30min").timeline.lengths.tolist() == [9, 5]
    russian = text(CLEAN.rename(columns={"y": "исход"}).drop(columns="größe")).encode("cp1251")
    with pytest.raises(InputError, match=r"no column 'исход'.*give --encoding"):
        read(russian, {"outcome": "исход"})
    assert read(russian, {"outcome": "исход"}, encoding="cp1251").layout.outcome.name == "исход"
    czech = text(CLEAN.rename(columns={"größe": "věk"})).encode("cp1250")
    assert read(czech, encoding="cp1250").layout.static[0].name == "věk"


@pytest.mark.parametrize("name", ["año", "crème", "løbenr", "µg"])
def test_a_few_western_accents_are_not_taken_for_another_script(read, name):
    """A detector that may choose among all code pages misreads such names."""
    assert read(text(CLEAN.rename(columns={"größe": name})).encode("cp1252")).layout.static[0].name == name


def test_ids_are_text(read):
    assert len(read(text(CLEAN.assign(id=["07"] * 4 + ["7"] * 3)))) == 2


def test_each_column_is_taken_for_what_it_holds():
    frame = CLEAN.assign(
        a=["Low", "none", "low ", "high", "low", None, "none"],
        dose=[0, 1, 2, 3, 0, 1, 2],
        sex=["f"] * 4 + ["m", None, "m"],
        once=[None, None, 5.0, None, None, 6.0, None],  # constant, but not known at the start
        code=["1", "2", "3", "1.0", "2.0", "3", "1"],
        same=1,
        discharged=[0] * 6 + [1],
    )
    data = trajectories(frame, treatments=["a", "dose"], categorical=["code"], ignore=["discharged"])
    assert [(part, column.name, column.kind) for part, column in data.layout.parts[1:]] == [
        ("treatment", "a", "categorical"),
        ("treatment", "dose", "continuous"),
        ("covariate", "code", "categorical"),
        ("covariate", "once", "continuous"),
        ("covariate", "x", "continuous"),
        ("static", "größe", "continuous"),
        ("static", "sex", "categorical"),
    ]
    assert data.layout.covariates[0].levels == ("1", "2", "3")
    panel = data.panel()
    assert panel.treatment_names == ("a=low", "a=high", "dose")
    assert panel.treatments[0, [0, 1, 2, 4]].tolist() == [[1, 0, 0], [0, 0, 1], [1, 0, 2], [0, 1, 3]]
    chosen = trajectories(frame, covariates=["größe"], static=["once"]).panel()
    assert chosen.static.tolist() == [[5], [6]] and "x" not in chosen.covariate_names
    with pytest.raises(InputError, match=r"column 'x', row 3: .* the column is static"):
        trajectories(frame, static=["x"])
    with pytest.raises(InputError, match="'y' is named twice"):
        trajectories(frame, covariates=["Y"])


def test_another_table_is_read_as_the_first_was():
    frame = CLEAN.assign(ward=list("aaaabbb"), time=START + HOURS)
    data = trajectories(frame)

    def again(other, **options):
        return Trajectories(
            data.layout, *data.layout.read(read_table(other, (), ReadOptions(**options)))
        ).panel()

    second = frame[frame["id"] == 10].rename(columns=str.upper).assign(extra="text")
    assert again(second).fingerprint == data.panel(np.array([1])).fingerprint
    assert again(frame.assign(time=CLEAN["time"])).fingerprint == data.panel().fingerprint
    assert again(frame.assign(time=START + DAYS), step="1 hour").lengths.tolist() == [97, 49]
    for other, message in (
        (frame.drop(columns="x"), "no column 'x', which is needed as the model's covariate"),
        (frame.assign(ward="c"), "'ward', row 0: 'c' did not occur in training"),
        (frame.assign(a=2), "'a', row 0: '2' is not 0 or 1"),
        (frame.assign(time=START + DAYS), "The model's step is 1 hour"),
        (frame.assign(time=START + HOURS / 2), "0.5 steps after"),
    ):
        with pytest.raises(InputError, match=message):
            again(other)


@given(st.integers(0, 10**6), st.integers(0, 3))
def test_no_step_is_filled_from_later_ones_and_windows_are_counted_as_the_panel_has_them(seed, horizon):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": np.arange(48) // 8, "time": np.arange(48) % 8})
    frame[["x", "a", "y"]] = np.where(rng.random((48, 3)) < 0.2, np.nan, rng.normal(size=(48, 3)))
    frame = frame[(rng.random(48) > 0.15) | (frame["time"] < 2)]
    data = trajectories(frame, ReadOptions(step="1"))
    whole = data.panel()
    assert data.windows(horizon).tolist() == whole.windows(horizon).sum(axis=1).tolist()
    past = frame[frame["time"] <= 4].copy()
    past.loc[past["time"] == 4, ["a", "y"]] = np.nan
    known = Trajectories(data.layout, *data.layout.read(read_table(past, (), ReadOptions(step="1")))).panel()
    seen = known.observed
    np.testing.assert_array_equal(known.covariates[seen], whole.covariates[:, : known.steps][seen])
    np.testing.assert_array_equal(
        known.outcomes[:, :4][seen[:, :4]], whole.outcomes[:, : known.steps][:, :4][seen[:, :4]]
    )


def test_one_long_stay_does_not_pad_the_others():
    ids = np.concatenate([np.zeros(15_000, dtype=int), 1 + np.arange(40_000) // 2])
    frame = pd.DataFrame({"id": ids, "a": np.arange(len(ids)) % 2, "y": np.arange(len(ids))})
    frame["time"] = frame.groupby("id").cumcount()
    tracemalloc.start()
    data = trajectories(frame)
    rows = sum(data.panel(patients).lengths.sum() for patients in data.chunks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == len(frame) and peak < 300e6  # padded whole, one array would take 2.4 GB
    assert trajectories(frame, max_steps=100).timeline.lengths.max() == 100
