"""The two layouts in which pandas writes a data frame to HDF5, read without running any of the file's code.

pandas and PyTables unpickle attributes as soon as they open a node, and a pickle can run anything.
"""

import io
import pickle
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np
import pandas as pd

from ..core.panel import Array


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        raise pickle.UnpicklingError(f"an attribute asks for the code {module}.{name}")


def member(group: h5py.Group, name: str) -> Any:
    """A file may name other files to take data from, which is refused."""
    link = group.get(name, getlink=True)
    if not isinstance(link, h5py.HardLink):
        raise KeyError(name)
    node = group[name]
    if isinstance(node, h5py.Dataset) and (node.external or node.is_virtual):
        raise KeyError(name)
    return node


def _names(attribute: bytes) -> list[Any]:
    return list(_PlainUnpickler(io.BytesIO(attribute), encoding="utf-8").load())


def _decoded(values: Array) -> Array:
    return np.char.decode(values, "utf-8").astype(object) if values.dtype.kind == "S" else values


def fixed_index(frame: h5py.Group, key: str) -> pd.DataFrame:
    """A column for each level. `key` is "axis1" for the rows, or "block0_items" for a block's columns."""
    if frame.attrs[f"{key}_variety"] != b"multi":
        return pd.DataFrame({0: _decoded(member(frame, key)[:])})
    levels = {}
    for i in range(frame.attrs[f"{key}_nlevels"]):
        level = member(frame, f"{key}_level{i}")
        name = bytes(level.attrs["name"]).decode()
        levels[i if name in levels else name] = _decoded(level[:])[member(frame, f"{key}_label{i}")[:]]
    return pd.DataFrame(levels)


def fixed_blocks(frame: h5py.Group) -> list[tuple[pd.DataFrame, h5py.Dataset]]:
    """Each block's columns, and its values [rows, columns], which are not read yet."""
    blocks = range(frame.attrs["nblocks"])
    return [(fixed_index(frame, f"block{i}_items"), member(frame, f"block{i}_values")) for i in blocks]


def table_columns(frame: h5py.Group, wanted: Sequence[str]) -> pd.DataFrame:
    """Those of the `wanted` columns that a frame in the table format has."""
    table = member(frame, "table")
    columns = {}
    for field in _names(frame.attrs["values_cols"]):
        for i, name in enumerate(_names(table.attrs[f"{field}_kind"])):
            if name not in wanted:
                continue
            values = pd.Series(_decoded(table[field].reshape(len(table), -1)[:, i]))
            if table.attrs.get(f"{field}_meta") == b"category":
                values = values.map(dict(enumerate(_categories(frame, field))))
            columns[name] = values.mask(values == frame.attrs["nan_rep"].decode())
    return pd.DataFrame(columns)


def _categories(frame: h5py.Group, field: str) -> Array:
    node = frame
    for name in ("meta", field, "meta", "table"):
        node = member(node, name)
    return _decoded(node["values"])
