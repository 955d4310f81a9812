"""One look for every figure: a fixed colour and marker for each method."""

import colorsys
import itertools
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..tidy.entries import describe_methods

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Look = dict[str, Any]  # keywords for Matplotlib's `plot`

LEGEND_LINE_HEIGHT = 0.17  # in inches
# The colours are from Paul Tol's schemes and from Okabe and Ito's, all made for colour-blind readers.
# No two methods share a marker, so a figure in greyscale reads too.
LOOKS = {
    "deepblip": ("#000000", "o"),
    "ha": ("#999933", "v"),
    "rmsn": ("#882255", "^"),
    "crn": ("#DDCC77", "<"),
    "ct": ("#CC6677", ">"),
    "gnet": ("#117733", "s"),
    "gnet_ours": ("#228833", "$s$"),
    "gt": ("#44AA99", "D"),
    "dynamic_dml": ("#332288", "P"),
    "dr_learner": ("#88CCEE", "X"),
    "deepblip_plus": ("#AA4499", "*"),
    "deepblip_wdo": ("#D55E00", "p"),
    "deepblip_sequential": ("#0072B2", "h"),
    "deepblip_rollout": ("#E69F00", "d"),
    "ice": ("#009E73", "8"),
    "ice_boosted": ("#7A9A01", "$t$"),
    "neural_ice": ("#56B4E9", "H"),
    "dynamic_dml_pooled": ("#6699CC", "1"),
    "ivw_dr": ("#EE3377", "2"),
    "msm": ("#661100", "3"),
}
OTHER_COLOURS = ("#0077BB", "#EE7733", "#997700", "#CC79A7", "#225555")
OTHER_MARKERS = "4+x"
SUBJECT_COLOUR = "#CC3311"  # of the report's subject, if it has no look of its own
GREY = "#777777"
REFERENCE_DASHES = {"zero": ":", "oracle_mean": "-.", "oracle_net": "--"}
_SCREEN_COLOURS = (
    *("#E6194B", "#3CB44B", "#4363D8", "#F58231", "#A040D0", "#20BCD8", "#F032E6"),
    *("#A8C020", "#9A6324", "#2E8B84", "#F090B0", "#909090", "#E0B800", "#A090F0"),
)
_SECOND_BACKBONE: Look = {"linestyle": (0, (3, 1.5)), "markerfacecolor": "white"}
_VARIANTS: list[Look] = [
    {"linestyle": (0, (1, 1)), "fillstyle": "left"},
    {"linestyle": (0, (4, 1, 1, 1, 1, 1)), "fillstyle": "right"},
    {"linestyle": (0, (8, 2)), "fillstyle": "bottom"},
]


def look(method: str, role: str, *, is_subject: bool = False) -> Look:
    """A user's method gets its look from its name, so that it is the same in every figure."""
    if role == "reference":
        return {"color": GREY, "linestyle": REFERENCE_DASHES.get(method, "-"), "linewidth": 1.2, "zorder": 2}
    if method in LOOKS:
        colour, marker = LOOKS[method]
    elif is_subject:
        colour = SUBJECT_COLOUR
        marker = "o"
    else:
        number = zlib.crc32(method.encode())
        colour = OTHER_COLOURS[number % len(OTHER_COLOURS)]
        marker = OTHER_MARKERS[number % len(OTHER_MARKERS)]
    return {
        "color": colour,
        "marker": marker,
        "markersize": 8 if marker == "*" else 5,
        "linewidth": 2.2 if is_subject else 1.3,
        "zorder": 4 if is_subject else 3,
    }


def looks(
    runs: pd.DataFrame, *, focus: str | None = "deepblip", second_backbone: bool = False
) -> dict[str, Look]:
    """The look of each method and variant in these runs, which share one legend.

    A variant has its method's colour and marker. If it is drawn beside the default or another variant, its
    dashes and its half-filled marker tell it apart. Once those are used up, it looks like a user's method.
    """
    found = {}
    for base, methods in describe_methods(runs).groupby("base"):
        role = methods["role"].iloc[0]
        shared = _SECOND_BACKBONE if second_backbone else {}
        plain = look(base, role, is_subject=base == focus) | shared
        marks = iter(_VARIANTS)
        for name in methods.index:
            if name == base or len(methods) == 1:
                found[name] = plain
            elif mark := next(marks, None):
                found[name] = plain | mark
            else:
                found[name] = look(name, role) | shared
    return found


def screen_colours() -> Iterator[str]:
    """Any number of colours, for charts without markers or dashes. They show on white and on black."""
    yield from _SCREEN_COLOURS
    for number in itertools.count(1):  # Steps of the golden ratio spread any number of hues evenly.
        parts = colorsys.hsv_to_rgb(0.618 * number % 1, 0.9, 0.85)
        yield "#" + "".join(f"{round(255 * part):02X}" for part in parts)


@contextmanager
def new_figure(width: float, height: float, notes: list[str]) -> Iterator["Figure"]:
    """A figure that can go into a paper as it is. Its `notes` become its caption on the report's pages."""
    import matplotlib as mpl  # imported late, because the MLflow UI needs only the colours
    import seaborn as sns
    from matplotlib.figure import Figure

    with sns.axes_style("whitegrid", {"grid.color": "#E8E8E8"}), mpl.rc_context({"font.size": 9}):
        figure = Figure(figsize=(width, height), layout="constrained")
        figure.set_label(" ".join(notes))
        yield figure
