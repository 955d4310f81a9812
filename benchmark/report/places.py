"""Short names for the datasets and settings of a suite."""

import pandas as pd


def place_names(runs: pd.DataFrame) -> pd.Series:
    """For each row, the shortest name that tells its data and setting from the others'."""
    names = runs["dataset"].astype(str)
    if "patients" in runs:
        names = (names + " " + runs["patients"].fillna("").astype(str)).str.strip()
    for column, form in (
        ("source", " ({})"),
        ("gamma", ", gamma {:g}"),
        ("tau", ", tau {}"),
        ("data_id", " [{}]"),
    ):
        names = names.mask(
            runs[column].groupby(names).transform("nunique") > 1, names + runs[column].map(form.format)
        )
    return names
