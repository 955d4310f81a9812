"""The paper's claims, each as checks on the results. A word such as "wide" is given its number here."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .....datasets.core.panel import Array
from ...tidy.places import SYMBOLS
from ..experiments import ICU, PAPER_BASELINES, TUMOR
from .evidence import EXPERIMENTS, Evidence, dataset_of
from .judging import Check, Part

NAMES = {"tumor": "Tumour", "mimic": "ICU"}
_ON = {"tumor": "On the tumour data", "mimic": "On the ICU data"}
TIMED_BASELINES = ("ha", "rmsn", "crn", "ct", "gnet", "gt")  # those in the paper's runtime table
GAMMAS = range(2, 11)
STRONG_GAMMAS = range(7, 11)
TAUS = range(3, 11)
LONG_TAUS = range(8, 11)
TIMED_TAUS = (3, 5, 7, 10)
PLANNING_TAU = 5
PLACES = {"tumor": GAMMAS, "mimic": TAUS}

WIDE = 0.8  # an error is "much lower" or lower "by a wide margin" if it is below this share of another
# The lead that DeepBlip needs on average over the long taus. The table in the paper gives 19%, 24% and 35%,
# which average 26%.
LEAD = 0.2
CENTRED = 0.1  # the largest mean error of "centred" blips, as a share of the true blips' mean size
NEARLY_CONSTANT = 0.25  # the most that a time may rise over the timed taus, as a share of its mean
FAR_QUICKER = 10  # the least ratio of two times
_MEAN_ERROR = "the blips of {name} have a mean error of {value} times the true blips' size"


class Claim(NamedTuple):
    number: int  # a claim that is judged for each dataset has a `Claim` for each
    text: str
    parts: Callable[[Evidence], list[Part]]
    caveat: str = ""  # It names an addition of ours that could change the verdict.


def geometric_mean(table: pd.DataFrame) -> Array:
    """For each seed, over the places. It is NaN for a seed that lacks a place."""
    return np.prod(table.to_numpy(), axis=1) ** (1 / table.shape[1])


def slope(table: pd.DataFrame, places: Array) -> Array:
    """For each seed, the slope of the least-squares line over the places."""
    centred = places - places.mean()
    return table.to_numpy() @ centred / (centred @ centred)


def _ahead(
    evidence: Evidence, suite: str, places: Sequence[int], *, bound: float = 1, backbone: str = "transformer"
) -> Part:
    """For each baseline, a check that the ratio of RMSEs, DeepBlip to baseline, is below `bound`.

    The ratio of a seed is the geometric mean over the `places`, which are values of gamma or of tau.
    """
    own = evidence.by_seed(suite, "deepblip", places, backbone=backbone)
    checks = []
    for name in PAPER_BASELINES:
        ratios = own / evidence.by_seed(suite, name, places, backbone=backbone)
        checks.append(Check(name, geometric_mean(ratios), high=bound, ratio=True))
    dataset = dataset_of(suite)
    where = f"{NAMES[dataset]}, on the LSTM" if backbone == "lstm" else NAMES[dataset]
    span = f"on average over {SYMBOLS[EXPERIMENTS[dataset].axis]} = {places[0]} to {places[-1]}"
    return Part(
        f"{where}: DeepBlip's RMSE over each baseline's is below {bound:g}, {span}.",
        checks,
        finding=f"{_ON[dataset]}, DeepBlip's RMSE is {{value}} times {{name}}'s {span}",
    )


def best_under_confounding(evidence: Evidence) -> list[Part]:
    return [_ahead(evidence, TUMOR, GAMMAS), _ahead(evidence, TUMOR, STRONG_GAMMAS, bound=WIDE)]


def best_at_long_horizons(evidence: Evidence) -> list[Part]:
    return [_ahead(evidence, ICU, TAUS), _ahead(evidence, ICU, LONG_TAUS, bound=1 - LEAD)]


def rmsn_varies_most(evidence: Evidence) -> list[Part]:
    def spread(method: str) -> pd.Series:
        errors = evidence.by_seed(ICU, method, TAUS)
        return (errors - errors.mean()).abs().mean(axis=1, skipna=False)

    own = spread("rmsn")
    others = [name for name in ("deepblip", *PAPER_BASELINES) if name != "rmsn"]
    checks = [Check(name, (own / spread(name)).to_numpy(), low=1, ratio=True) for name in others]
    rule = (
        "ICU: a seed's distance from its method's mean RMSE, on average over tau 3 to 10, is larger for "
        "R-MSN than for each other method (the ratio is above 1)."
    )
    return [Part(rule, checks, finding="R-MSN's spread over seeds is {value} times {name}'s")]


def stage2_scales(evidence: Evidence) -> list[Part]:
    taus = np.array(TIMED_TAUS)
    span = f"from {SYMBOLS['tau']} = {taus[0]} to {taus[-1]}"
    own = evidence.by_seed("runtime", "deepblip", TIMED_TAUS, score="stage2_seconds")
    rise = slope(own, taus) * np.ptp(taus) / own.to_numpy().mean(axis=1)
    constant = Part(
        f"The line through DeepBlip's stage-2 times {span} rises by under {NEARLY_CONSTANT} of their mean.",
        [Check("the rise", rise, high=NEARLY_CONSTANT)],
        finding=f"DeepBlip's time changes by {{value}} of its mean {span}",
    )
    other = evidence.by_seed("runtime", "dynamic_dml", TIMED_TAUS, score="stage2_seconds")
    growing = Part(
        f"The line through Dynamic DML's stage-2 times {span} has a slope above 0.",
        [Check("the seconds for each step", slope(other, taus), low=0)],
        finding=f"Dynamic DML's time changes by {{value}} s with each step of {SYMBOLS['tau']}",
    )
    return [constant, growing]


def _centred(evidence: Evidence, dataset: str, method: str) -> list[Check]:
    """A check for each treatment, that its blips' mean error is small beside the true blips."""
    size = evidence.blips(dataset, method, "true_size").mean(axis=1)
    errors = evidence.blips(dataset, method, "mean").div(size, axis=0)
    if errors.empty:
        return [Check("any blip", np.zeros(0))]
    checks = []
    for treatment in errors.columns.unique("treatment"):
        own = errors.xs(treatment, axis=1, level="treatment")
        checks.append(Check(treatment, own.to_numpy().mean(axis=1), low=-CENTRED, high=CENTRED))
    return checks


def double_optimization_matters(evidence: Evidence, dataset: str) -> list[Part]:
    places = PLACES[dataset]
    without = evidence.by_seed(f"{dataset}_ablation", "deepblip_wdo", places)
    with_it = evidence.by_seed(f"{dataset}_ablation", "deepblip", places)
    span = f"{EXPERIMENTS[dataset].axis} {places[0]} to {places[-1]}"
    name = NAMES[dataset]
    higher = Part(
        f"{name}: without it, the RMSE is above {1 / WIDE} times DeepBlip's, on average over {span}.",
        [Check("without over with", geometric_mean(without / with_it), low=1 / WIDE, ratio=True)],
        finding=f"{_ON[dataset]} without it, the RMSE is {{value}} times DeepBlip's",
    )
    biased = Part(
        f"{name}: without it, some treatment's blips have a mean error beyond {CENTRED} times the "
        "blips' size.",
        _centred(evidence, dataset, "deepblip_wdo"),
        wants_beyond=True,
        finding=f"{_ON[dataset]} without it, {_MEAN_ERROR}",
    )
    return [higher, biased]


def best_on_the_lstm(evidence: Evidence) -> list[Part]:
    return [_ahead(evidence, f"{name}_ablation", places, backbone="lstm") for name, places in PLACES.items()]


def blips_are_centred(evidence: Evidence) -> list[Part]:
    centred = [
        Part(
            f"{name}: each treatment's blips have a mean error within {CENTRED} times the true blips' size.",
            _centred(evidence, dataset, "deepblip"),
            finding=f"{_ON[dataset]}, {_MEAN_ERROR}",
        )
        for dataset, name in NAMES.items()
    ]
    own = evidence.blips("mimic", "deepblip", "rmse")
    floor = evidence.blips("mimic", "oracle_net", "rmse")
    slopes = np.zeros(0)
    if not own.empty and not floor.empty:
        excess = own**2 - floor**2
        slopes = slope(excess, excess.columns.get_level_values("k").to_numpy())
    falling = Part(
        "ICU: a blip's squared error in excess of the oracle net's falls with k (the slope is below 0).",
        [Check("the slope", slopes, high=0)],
        finding="On the ICU data, a blip's excess squared error changes by {value} with each k",
    )
    return [*centred, falling]


def plans_quickly(evidence: Evidence) -> list[Part]:
    def seconds(method: str) -> Array:
        table = evidence.by_seed("runtime", method, [PLANNING_TAU], score="plan_seconds")
        return table[PLANNING_TAU].to_numpy()

    own = seconds("deepblip")
    rule = (
        f"At tau {PLANNING_TAU}, each of the six baselines in the paper's runtime table takes over "
        f"{FAR_QUICKER} times as long to find the best plan."
    )
    checks = [Check(name, seconds(name) / own, low=FAR_QUICKER, ratio=True) for name in TIMED_BASELINES]
    return [Part(rule, checks, finding="{name} takes {value} times as long as DeepBlip to find the plan")]


_WITHOUT_IT = "without double optimization the error is much higher, and the blips are biased"
_OUR_TRAINING = "Our start and choice of checkpoint for DeepBlip could change this verdict."
CLAIMS = [
    Claim(1, "Tumour: DeepBlip is best from gamma 2, and by a wide margin above 6", best_under_confounding),
    Claim(2, "ICU: DeepBlip is best for tau 3 to 10, and its lead grows to about 34%", best_at_long_horizons),
    Claim(3, "R-MSN varies most across seeds", rmsn_varies_most, _OUR_TRAINING),
    Claim(
        4,
        "DeepBlip's stage-2 time is nearly constant in tau, and Dynamic DML's grows linearly",
        stage2_scales,
    ),
    Claim(5, f"Tumour: {_WITHOUT_IT}", partial(double_optimization_matters, dataset="tumor")),
    Claim(5, f"ICU: {_WITHOUT_IT}", partial(double_optimization_matters, dataset="mimic"), _OUR_TRAINING),
    Claim(6, "DeepBlip on the LSTM still beats the other methods", best_on_the_lstm, _OUR_TRAINING),
    Claim(
        7,
        "DeepBlip's blip errors are centred on zero, and smaller for larger k",
        blips_are_centred,
        _OUR_TRAINING,
    ),
    Claim(8, "DeepBlip finds the best plan far quicker than HA, R-MSN, CRN, CT, G-Net and GT", plans_quickly),
]
