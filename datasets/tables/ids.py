"""Which patient each row belongs to."""

import re

import numpy as np
import pyarrow.compute as pc

from ..core.panel import Array
from .table import Table, present
from .values import as_text, matches, without

NO_ID = ("na", "n/a", "#n/a", "<na>", "nan", "null", "none")


def read_ids(table: Table, name: str) -> tuple[Array, list[str]]:
    """Each row's patient, and the patients' ids. Ids are text, so 007 is not 7, but they sort as numbers."""
    text = pc.replace_substring_regex(as_text(table, name), r"[\s\pZ]+", " ")
    known = present(without(text, NO_ID))
    if not known.all():
        raise table.refusal(name, known.argmin(), "is no id. Give every row its patient, or remove the row.")
    # A spreadsheet saves a long id as 1.23457E+15, which would merge patients.
    rounded = matches(text, r"^\d[.,]\d+[eE]\+\d\d$")
    if rounded.any():
        raise table.refusal(name, rounded.argmax(), "is an id that was rounded. Save the ids as text.")
    encoded = text.dictionary_encode()
    ids = encoded.dictionary.to_pylist()
    order = sorted(range(len(ids)), key=lambda i: (_with_padded_numbers(ids[i]), ids[i]))
    patients = np.argsort(order)[encoded.indices.to_numpy()]
    return patients, [ids[i] for i in order]


def _with_padded_numbers(text: str) -> str:
    return re.sub(r"\d+", lambda digits: digits.group().zfill(24), text)
