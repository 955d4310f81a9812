"""A rule's text, and its truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from deepblip import Dosing, Harder, InputError, Linear, Panel, Rule, Sepsis, Tumor
from deepblip.datasets.core.rules import planned
from deepblip.datasets.core.situation import ColumnRoles

LEVELS = {"ward": ("General", "ICU", "step down"), "oxygen": ("none", "mask", "tube")}
PANEL = Panel(
    static=[[70]],
    covariates=[[[400, 0, 0, 1], [300, 1, 0, 2], [360, 0, 1, 3]]],
    treatments=[[[0, 2, 0, 0], [1, 10, 1, 0], [0, 4, 0, 1]]],
    outcomes=[[5, 6, 7]],
    lengths=[3],
    static_names=("Age",),
    covariate_names=("cd4", "ward=ICU", "ward=step down", "heart.rate ü"),
    treatment_names=("drug", "dose", "oxygen=mask", "oxygen=tube"),
    outcome_name="y",
)


def panel_and_truth(simulator, gamma=1.0):
    simulation = simulator.simulate(gamma, np.random.default_rng(100))
    return simulation.panel, simulation.truth


@pytest.mark.parametrize(
    ("source", "column", "expected"),
    [
        ("drug = cd4 < 350", 0, [0, 1, 0]),
        ("DRUG=CD4≤300 AND age>65", 0, [0, 1, 0]),
        ("drug = previous(drug) or cd4 < 350", 0, [0, 1, 1]),
        ("drug = 350 < cd4 < 380", 0, [0, 0, 1]),
        ("drug = observed or step >= 2", 0, [0, 1, 0]),
        ("drug = cd4 < previous(cd4)", 0, [0, 1, 0]),
        ("drug = not previous(y) > 5", 0, [1, 1, 0]),
        ("drug = ward == 'icu'", 0, [0, 1, 0]),
        ("drug = ward not in ('ICU', 'Step  down')", 0, [1, 0, 0]),
        ("drug = `heart.rate ü` >= 2", 0, [0, 1, 1]),
        ("drug = yes if cd4 > 350 else 'no'", 0, [1, 0, 1]),
        ("dose = 1.5 * observed if observed <= 9 else observed", 1, [3, 10, 6]),
        ("dose = previous(dose) or 5", 1, [5, 2, 10]),
        ("dose = max(1, min(abs(350 - cd4), 20)) / 2", 1, [10, 10, 5]),
        ("drug = 0, 1, 0\n dose = step + 1", 1, [2, 2, 2]),
        ("oxygen = tube if cd4 < 350 else 'mask'", 3, [0, 1, 0]),
        ("oxygen = previous(oxygen) or cd4 > 380", 2, [1, 0, 1]),
        ("observed", slice(None), PANEL.treatments[0]),
        (lambda row: {"dose": row["cd4"] * (row["ward"] == "icu") + row.previous("dose")}, 1, [0, 302, 10]),
    ],
)
def test_a_rule_gives_what_it_says(source, column, expected):
    np.testing.assert_allclose(planned(Rule(source, LEVELS), PANEL, 1)[0, :, column], expected)


def test_a_level_that_is_a_long_number_is_compared_whole():
    panel = replace(PANEL, covariate_names=("cd4", "ward=1234567", "ward=1234568", "pulse"))
    rule = Rule("drug = ward == 1234567", LEVELS | {"ward": ("1", "1234567", "1234568")})
    assert planned(rule, panel, 1)[0, :, 0].tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("drug = 1 and cd5 < 350", "at character 14, 'cd5 < 350'.*Did you mean 'cd4'"),
        ("drug = `heart.rate ü` > y", "at character 25, 'y'.*own outcome.*previous\\(y\\)"),
        ("drug = dose > 1", r"'dose' is a treatment.*previous\(dose\)"),
        ("drug = next(cd4) < 1", "at character 8.*later step"),
        ("drug = cd4[step + 1] < 1", "later step"),
        ("drug = previous(cd4, -1)", "one column's name"),
        ("drug = ward == 'ICV'", "Unknown level 'ICV'"),
        ("drug = ward > 1", "is no number"),
        ("drug = cd4 = 3", "compare with =="),
        ("drug = cd4 <", "at its end"),
        ("drug = cd4 < 3,5", "2 values.*decimal mark"),
        ("drg = cd4 < 3", "Did you mean 'drug'"),
        ("drug = 1; Drug = 0", "twice"),
        ("cd4 < 3", "names no treatment"),
        ("drug = min()", "Use columns"),
        ("drug = __import__('os').getcwd()", "no function.*Use columns"),
        ("drug = cd4.real", "backquotes"),
        ("drug = [x for x in cd4]", "not part of.*Use columns"),
        ("drug = (lambda: 1)", "not part of.*Use columns"),
        ("drug = 1 << 99999999999", "not part of.*Use columns"),
        ("import os", "Name each treatment once"),
        ("drug = " + "(" * 900 + "1" + ")" * 900, "nested"),
        ("drug = " + "-" * 1500 + "1", "nested"),
        ("drug = 1" + " + 1" * 10**6, "2,000 characters"),
        (" ", "cannot be empty"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_rule_is_refused_at_its_place(text, message):
    with pytest.raises(InputError, match=message):
        Rule(text, LEVELS).reads(ColumnRoles.of(PANEL), 2)


def test_a_huge_power_is_a_number_that_is_refused_and_no_long_computation():
    with pytest.raises(InputError, match="infinite"):
        planned(Rule("dose = cd4 * 9 ** 9 ** 9 ** 9", LEVELS), PANEL, 0)


@pytest.mark.parametrize("simulator", [Linear, Sepsis, Dosing])
def test_a_rule_that_reads_nothing_or_changes_nothing_has_the_fixed_plans_truth(simulator):
    panel, truth = panel_and_truth(simulator(patients=20, steps=5))
    name = panel.treatment_names[0]
    plan = np.zeros((3, len(panel.treatment_names)))
    plan[1:, 0] = 1
    np.testing.assert_array_equal(truth.outcome(Rule(f"{name} = step > 0"), 2), truth.outcome(plan))
    replayed = truth.effect(Rule(f"{name} = step > 0 and {panel.covariate_names[0]} < 99"), 0 * plan)
    assert np.sqrt(np.mean((replayed - truth.effect(plan, 0 * plan)) ** 2)) < 0.06


def test_a_thresholds_truth_is_its_closed_form():
    panel, truth = panel_and_truth(Linear(patients=50, steps=4))
    first = panel.covariates[..., 0] > 0.2
    second = norm.sf(0.2, 0.7 * panel.covariates[..., 0] - 0.6 * first, 0.7)
    expected = (-0.6 * first + second * (1 + 0.5 * panel.static)) * truth.origins(1)
    np.testing.assert_allclose(truth.effect(Rule("a0 = x0 > 0.2"), np.zeros((2, 2))), expected, atol=0.08)


@pytest.mark.parametrize("simulator", [Linear, Sepsis, Dosing])
def test_the_natural_course_has_the_observed_mean(simulator):
    panel, truth = panel_and_truth(simulator(patients=3000, steps=3), gamma=2.0)
    truth = getattr(truth, "replayed", truth)
    natural = replace(truth, world=truth.world._replace(replays=20)).outcome(Rule("observed"), 2)
    assert natural[:, 0].mean() == pytest.approx(panel.outcomes[:, 2].mean(), abs=0.06)


@pytest.mark.parametrize("simulator", [Tumor(patients=20), Harder(simulator=Linear(patients=20), noise=1.0)])
def test_a_truth_that_cannot_follow_a_rule_says_so(simulator):
    with pytest.raises(InputError, match="cannot follow a rule"):
        simulator.split(1.0, 100).test.truth.effect(Rule("observed"), np.zeros((2, 2)))
