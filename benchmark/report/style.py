"""One look for every figure: a fixed colour and marker for each method."""

import zlib
from collections.abc import Iterator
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
OTHER_COLOURS, OTHER_MARKERS = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7"), "1234+xd"
GREY, DASHES = "#777777", {"zero": ":", "oracle_mean": "-.", "oracle_net": "--"}


def look(method: str, role: str) -> dict[str, Any]:
    """Keywords for `plot`. A user's method gets its look from its name, so it is the same in every figure."""
    if role == "reference":
        return {"color": GREY, "linestyle": DASHES.get(method, "-"), "linewidth": 1.2, "zorder": 2}
    number = zlib.crc32(method.encode())
    other = OTHER_COLOURS[number % len(OTHER_COLOURS)], OTHER_MARKERS[number % len(OTHER_MARKERS)]
    (colour, marker), proposed = LOOKS.get(method, other), method == "deepblip"
    return {
        "color": colour,
        "marker": marker,
        "markersize": 8 if marker == "*" else 5,
        "linewidth": 2.2 if proposed else 1.3,
        "zorder": 4 if proposed else 3,
    }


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
