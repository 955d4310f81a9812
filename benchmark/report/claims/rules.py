"""The paper's claims, each as checks on the results. A word such as "wide" is given its number here."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....datasets.core.panel import Array
from ..summary import PAPER_BASELINES, SYMBOLS
from .evidence import AXIS, Evidence
from .judging import Check, Part

TUMOR, ICU = "tumor_confounding", "mimic_long_horizon"
NAMES = {"tumor": "Tumour", "mimic": "ICU"}
_ON = {"tumor": "On the tumour data", "mimic": "On the ICU data"}
SEARCHING = ("ha", "rmsn", "crn", "ct", "gnet", "gt")  # the baselines of the paper's runtime table
BASELINES = PAPER_BASELINES
GAMMAS, STRONG_GAMMAS, TAUS = range(2, 11), range(7, 11), range(3, 11)
RANGES = {"tumor": (GAMMAS, "gamma 2 to 10"), "mimic": (TAUS, "tau 3 to 10")}
_LONG_TAUS = range(8, 11)
TIMED_TAUS, PLANNING_TAU = (3, 5, 7, 10), 5

WIDE = 0.8  # the ratio of two errors, one of which is widely or much lower
LEAD = 0.2  # the least at those taus. In the paper's table it is 19%, 24% and 35%, which is 26% on average.
CENTRED = 0.1  # of the mean size of the true blips
NEARLY_CONSTANT = 0.25  # the most that a time may rise over the timed taus, as a share of its mean
FAR_QUICKER = 10
_MEAN_ERROR = "the blips of {name} have a mean error of {value} times the true blips' size"


class Claim(NamedTuple):
    number: int  # a claim that is judged for each dataset has a `Claim` for each
    text: str
    parts: Callable[[Evidence], list[Part]]
    caveat: str = ""  # on an addition of ours that could change the verdict


def geometric_mean(table: pd.DataFrame) -> Array:
    """For each seed, over the places. A seed that lacks one has none."""
    return np.prod(table.to_numpy(), axis=1) ** (1 / table.shape[1])


def slope(table: pd.DataFrame, places: Array) -> Array:
    """For each seed, of the least-squares line."""
    centred = places - places.mean()
    return table.to_numpy() @ centred / (centred @ centred)


def _ahead(
    evidence: Evidence, suite: str, places: Sequence[int], bound: float = 1, backbone: str = "transformer"
) -> Part:
    """One number a seed for each baseline: DeepBlip's RMSE over its RMSE, averaged over the places."""
    own, dataset = evidence.by_seed(suite, "deepblip", places, backbone=backbone), suite.partition("_")[0]
    ratios = {name: own / evidence.by_seed(suite, name, places, backbone=backbone) for name in BASELINES}
    where = f"{NAMES[dataset]}{', on the LSTM' * (backbone == 'lstm')}"
    span = f"on average over {SYMBOLS[AXIS[dataset]]} = {places[0]} to {places[-1]}"
    return Part(
        f"{where}: DeepBlip's RMSE over each baseline's is below {bound:g}, {span}.",
        [Check(name, geometric_mean(table), high=bound, ratio=True) for name, table in ratios.items()],
        finds=f"{_ON[dataset]}, DeepBlip's RMSE is {{value}} times {{name}}'s {span}",
    )


def best_under_confounding(evidence: Evidence) -> list[Part]:
    return [_ahead(evidence, TUMOR, GAMMAS), _ahead(evidence, TUMOR, STRONG_GAMMAS, WIDE)]


def best_at_long_horizons(evidence: Evidence) -> list[Part]:
    return [_ahead(evidence, ICU, TAUS), _ahead(evidence, ICU, _LONG_TAUS, 1 - LEAD)]


def rmsn_varies_most(evidence: Evidence) -> list[Part]:
    def spread(method: str) -> pd.Series:
        errors = evidence.by_seed(ICU, method, TAUS)
        return (errors - errors.mean()).abs().mean(axis=1, skipna=False)

    others = [name for name in ("deepblip", *BASELINES) if name != "rmsn"]
    rule = (
        "ICU: a seed's distance from its method's mean RMSE, on average over tau 3 to 10, is larger for "
        "R-MSN than for each other method (the ratio is above 1)."
    )
    return [
        Part(
            rule,
            [Check(name, (spread("rmsn") / spread(name)).to_numpy(), low=1, ratio=True) for name in others],
            finds="R-MSN's spread over seeds is {value} times {name}'s",
        )
    ]


def stage2_scales(evidence: Evidence) -> list[Part]:
    taus = np.array(TIMED_TAUS)
    span = f"from {SYMBOLS['tau']} = {taus[0]} to {taus[-1]}"
    own = evidence.by_seed("runtime", "deepblip", TIMED_TAUS, "stage2_seconds")
    rise = slope(own, taus) * np.ptp(taus) / own.to_numpy().mean(axis=1)
    constant = Part(
        f"The line through DeepBlip's stage-2 times {span} rises by under {NEARLY_CONSTANT} of their mean.",
        [Check("the rise", rise, high=NEARLY_CONSTANT)],
        finds=f"DeepBlip's time changes by {{value}} of its mean {span}",
    )
    other = evidence.by_seed("runtime", "dynamic_dml", TIMED_TAUS, "stage2_seconds")
    growing = Part(
        f"The line through Dynamic DML's stage-2 times {span} has a slope above 0.",
        [Check("the seconds for each step", slope(other, taus), low=0)],
        finds=f"Dynamic DML's time changes by {{value}} s with each step of {SYMBOLS['tau']}",
    )
    return [constant, growing]


def _centred(evidence: Evidence, dataset: str, method: str) -> list[Check]:
    size = evidence.blips(dataset, method, "true_size").mean(axis=1)
    errors = evidence.blips(dataset, method, "mean").div(size, axis=0)
    if errors.empty:
        return [Check("any blip", np.zeros(0))]
    by_treatment = {
        name: errors.xs(name, axis=1, level="treatment") for name in errors.columns.unique("treatment")
    }
    return [Check(name, own.to_numpy().mean(axis=1), -CENTRED, CENTRED) for name, own in by_treatment.items()]


def double_optimization_matters(evidence: Evidence, dataset: str) -> list[Part]:
    places, span = RANGES[dataset]
    without = evidence.by_seed(f"{dataset}_ablation", "deepblip_wdo", places)
    with_it = evidence.by_seed(f"{dataset}_ablation", "deepblip", places)
    rule = f"{NAMES[dataset]}: without it,"
    finding = f"{_ON[dataset]} without it"
    higher = Part(
        f"{rule} the RMSE is above {1 / WIDE} times DeepBlip's, on average over {span}.",
        [Check("without over with", geometric_mean(without / with_it), low=1 / WIDE, ratio=True)],
        finds=f"{finding}, the RMSE is {{value}} times DeepBlip's",
    )
    biased = Part(
        f"{rule} some treatment's blips have a mean error beyond {CENTRED} times the blips' size.",
        _centred(evidence, dataset, "deepblip_wdo"),
        denied=True,
        finds=f"{finding}, {_MEAN_ERROR}",
    )
    return [higher, biased]


def best_on_the_lstm(evidence: Evidence) -> list[Part]:
    return [
        _ahead(evidence, f"{name}_ablation", places, backbone="lstm") for name, (places, _) in RANGES.items()
    ]


def blips_are_centred(evidence: Evidence) -> list[Part]:
    rule = f"each treatment's blips have a mean error within {CENTRED} times the true blips' size."
    parts = [
        Part(f"{name}: {rule}", _centred(evidence, data, "deepblip"), finds=f"{_ON[data]}, {_MEAN_ERROR}")
        for data, name in NAMES.items()
    ]
    own, floor = (evidence.blips("mimic", method, "rmse") for method in ("deepblip", "oracle_net"))
    trend = np.zeros(0)
    if not (own.empty or floor.empty):
        excess = own**2 - floor**2
        trend = slope(excess, excess.columns.get_level_values("k").to_numpy())
    rule = "ICU: a blip's squared error in excess of the oracle net's falls with k (the slope is below 0)."
    finds = "On the ICU data, a blip's excess squared error changes by {value} with each k"
    return [*parts, Part(rule, [Check("the slope", trend, high=0)], finds=finds)]


def plans_quickly(evidence: Evidence) -> list[Part]:
    def seconds(method: str) -> Array:
        return evidence.by_seed("runtime", method, [PLANNING_TAU], "plan_seconds").to_numpy()[:, 0]

    own = seconds("deepblip")
    rule = (
        f"At tau {PLANNING_TAU}, each of the six baselines in the paper's runtime table takes over "
        f"{FAR_QUICKER} times as long to find the best plan."
    )
    checks = [Check(name, seconds(name) / own, low=FAR_QUICKER, ratio=True) for name in SEARCHING]
    return [Part(rule, checks, finds="{name} takes {value} times as long as DeepBlip to find the plan")]


_WITHOUT_IT = "without double optimization the error is much higher, and the blips are biased"
CLAIMS = [
    Claim(1, "Tumour: DeepBlip is best from gamma 2, and by a wide margin above 6", best_under_confounding),
    Claim(2, "ICU: DeepBlip is best for tau 3 to 10, and its lead grows to about 34%", best_at_long_horizons),
    Claim(3, "R-MSN varies most across seeds", rmsn_varies_most),
    Claim(
        4,
        "DeepBlip's stage-2 time is nearly constant in tau, and Dynamic DML's grows linearly",
        stage2_scales,
    ),
    Claim(5, f"Tumour: {_WITHOUT_IT}", partial(double_optimization_matters, dataset="tumor")),
    Claim(5, f"ICU: {_WITHOUT_IT}", partial(double_optimization_matters, dataset="mimic")),
    Claim(6, "DeepBlip on the LSTM still beats the other methods", best_on_the_lstm),
    Claim(7, "DeepBlip's blip errors are centred on zero, and smaller for larger k", blips_are_centred),
    Claim(8, "DeepBlip finds the best plan far quicker than HA, R-MSN, CRN, CT, G-Net and GT", plans_quickly),
]
