import itertools
from functools import partial

import numpy as np
import pytest
from hypothesis import given, strategies as st

from deepblip.benchmark.own_data.plan_text import encode_plan, plan_text, read_plan
from deepblip.benchmark.own_data.predict.planning import Planner, Planning
from deepblip.datasets import InputError
from deepblip.datasets.tables.columns import Column
from deepblip.methods.planning.closed_form import Blips, best_by_blips, summed_blips
from deepblip.methods.planning.plan_search import PlanSearch

TREATMENTS = [
    Column("drug", "binary"),
    Column("dose mg", "continuous"),
    Column("oxygen", "categorical", ("none", "mask", "tube")),
]
RANGES = [(0, 1), (0, 10), (0, 2)]
PLAN = [[1, 2.5, 2], [0, 2.5, 0]]


@pytest.mark.parametrize(
    "plan",
    [
        "drug=1,0; dose mg=2.5; oxygen=tube,none",
        "Drug = yes, no, dose mg=2.5 oxygen=TUBE,none",
        '[[1, 2.5, "tube"], [0, 2.5, "none"]]',
        {"drug": [True, False], "dose mg": 2.5, "oxygen": ["tube", "none"]},
        plan_text(np.array(PLAN), TREATMENTS),
    ],
)
def test_a_plan_is_read_in_the_tables_terms(plan):
    values = read_plan(plan, TREATMENTS, 1)
    assert values.tolist() == PLAN
    assert encode_plan(values, TREATMENTS).tolist() == [[1, 2.5, 0, 1], [0, 2.5, 0, 0]]


def test_on_gives_one_level_and_what_is_not_named_is_off():
    assert encode_plan(read_plan("on", TREATMENTS, 0), TREATMENTS).tolist() == [[1, 1, 1, 0]]
    assert read_plan("drug=1", TREATMENTS, 0).tolist() == [[1, 0, 0]]
    assert read_plan("band=>=5", [Column("band", "categorical", ("<5", ">=5"))], 0).tolist() == [[1]]


@pytest.mark.parametrize(
    "plan, message",
    [
        ("drugs=1", "Did you mean 'drug'"),
        ("drug=1,0,1", "3 values.*has 2 steps"),
        ("drug=2", "Use 0 or 1"),
        ("dose mg=nan", "Give a number"),
        ("oxygen=tub", "Did you mean 'tube'"),
        ("drug=1; drug=0", "Name each treatment once"),
        ("1,0", "cannot be read"),
        ("", "cannot be read"),
        ([[1, 0], [1]], "cannot be read"),
    ],
)
def test_a_bad_plan_is_named(plan, message):
    with pytest.raises(InputError, match=message):
        read_plan(plan, TREATMENTS, 1)


def plan_space(planning, previous):
    """For plans of two steps, and patients with one step each."""
    planner = Planner(planning, TREATMENTS, RANGES, support=None, additive=True)
    return planner.space(steps=2, origins=np.ones((len(previous), 1), dtype=bool), previous=previous)


limits = st.none() | st.integers(0, 3)


@pytest.mark.slow
@given(
    st.integers(0, 10**6),
    st.sampled_from(["lower", "higher"]),
    limits,
    limits,
    st.sampled_from([(0, 3), (1, 2), (-2, 1)]),
)
def test_the_best_plan_is_the_best_of_all_that_are_allowed(seed, better, most, per_step, bounds):
    blips = np.random.default_rng(seed).normal(size=(20, 2, 4))
    costs = {"oxygen=tube": 0.6, "drug": 0.3, "dose mg": 0.4, "oxygen": 0.1}
    planning = Planning(
        better=better, costs=costs, max_treatments=most, max_per_step=per_step, bounds={"dose mg": bounds}
    )
    steps = list(itertools.product((0, 1), range(bounds[0], bounds[1] + 1), range(3)))
    plans = np.array(list(itertools.product(steps, repeat=2)), dtype=float)
    counts = (plans != [0, max(0, bounds[0]), 0]).sum(axis=2)
    plans = plans[
        (counts.sum(axis=1) <= (6 if most is None else most))
        & (counts.max(axis=1) <= (3 if per_step is None else per_step))
    ]
    inputs = encode_plan(plans, TREATMENTS)
    worth = np.einsum("nkf,pkf->np", blips, inputs) * (1 if better == "higher" else -1)
    worth -= (np.abs(inputs) @ [0.3, 0.4, 0.1, 0.6]).sum(axis=1)
    space = plan_space(planning, previous=np.full((20, 3), np.nan))
    sign = -1.0 if better == "higher" else 1.0
    by_search = PlanSearch(space, partial(summed_blips, blips), sign, budget=0).compare_all()
    np.testing.assert_array_equal(
        best_by_blips(space, Blips(blips[:, None]), sign), plans[worth.argmax(axis=1)]
    )
    np.testing.assert_array_equal(by_search, plans[worth.argmax(axis=1)])


@pytest.mark.parametrize("never_stop", [[], ["drug", "oxygen"]])
@pytest.mark.parametrize("never_start", [[], ["dose mg", "oxygen"]])
def test_the_plans_that_are_counted_and_listed_are_those_that_are_not_ruled_out(never_stop, never_start):
    unknown = np.full((1, 3), np.nan)
    space = plan_space(Planning(better="lower", never_stop=never_stop, never_start=never_start), unknown)
    allowed = [
        plan for plan in plan_space(Planning(better="lower"), unknown).every_plan() if space.excess(plan) == 0
    ]
    assert sorted(space.every_plan().tolist()) == sorted(np.array(allowed).tolist())
    assert space.count_plans() == len(allowed)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"better": "high"}, "Did you mean 'higher'"),
        ({"costs": {"drug": -1}}, "negative"),
        ({"costs": {"fluids": 1}}, "Unknown treatment"),
        ({"max_treatments": -1}, "0 or more"),
        ({"bounds": {"drug": (0, 1)}}, "bounds are for doses"),
        ({"bounds": {"dose mg": (3, 1)}}, "lowest.*highest"),
    ],
)
def test_bad_planning_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        plan_space(Planning(**{"better": "lower"} | settings), previous=np.zeros((1, 3)))
