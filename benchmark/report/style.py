"""One look for every figure: a fixed colour and marker for each method."""

import colorsys
import itertools
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    "neural_ice": ("#56B4E9", "H"),
    "dynamic_dml_pooled": ("#6699CC", "1"),
    "ivw_dr": ("#EE3377", "2"),
    "msm": ("#661100", "3"),
}
OTHER_COLOURS, OTHER_MARKERS = ("#0077BB", "#EE7733", "#997700", "#CC79A7", "#225555"), "4+x"
SUBJECT = "#CC3311", "o"  # of a report about a method that has no look of its own
GREY, DASHES = "#777777", {"zero": ":", "oracle_mean": "-.", "oracle_net": "--"}
_GREYS = {"zero": "#C8C8C8", "oracle_mean": "#909090", "oracle_net": "#555555"}


def look(method: str, role: str, focus: str = "deepblip") -> dict[str, Any]:
    """Keywords for `plot`. A user's method gets its look from its name, so it is the same in every figure."""
    if role == "reference":
        return {"color": GREY, "linestyle": DASHES.get(method, "-"), "linewidth": 1.2, "zorder": 2}
    number = zlib.crc32(method.encode())
    other = OTHER_COLOURS[number % len(OTHER_COLOURS)], OTHER_MARKERS[number % len(OTHER_MARKERS)]
    proposed = method == focus
    colour, marker = LOOKS.get(method, SUBJECT if proposed else other)
    return {
        "color": colour,
        "marker": marker,
        "markersize": 8 if marker == "*" else 5,
        "linewidth": 2.2 if proposed else 1.3,
        "zorder": 4 if proposed else 3,
    }


def distinct_colours(methods: Iterable[str]) -> dict[str, str]:
    """For charts that have neither markers nor dashes. No two of these methods share a colour."""
    fixed = {name: colour for name, (colour, _) in LOOKS.items()} | _GREYS
    hues = (colorsys.hsv_to_rgb(0.618 * i % 1, 0.9, 0.85) for i in itertools.count(1))
    made = ("#" + bytes(round(255 * part) for part in hue).hex().upper() for hue in hues)
    spare = itertools.chain([SUBJECT[0]], OTHER_COLOURS, made)
    return {name: fixed.get(name) or next(spare) for name in sorted(set(methods))}


@contextmanager
def new_figure(width: float, height: float, notes: list[str]) -> Iterator["Figure"]:
    """A figure that can go into a paper as it is. Its `notes` become its caption on the report's pages."""
    import matplotlib as mpl  # not before, because the MLflow UI needs only the colours
    import seaborn as sns
    from matplotlib.figure import Figure

    with sns.axes_style("whitegrid", {"grid.color": "#E8E8E8"}), mpl.rc_context({"font.size": 9}):
        figure = Figure(figsize=(width, height), layout="constrained")
        figure.set_label(" ".join(notes))
        yield figure
