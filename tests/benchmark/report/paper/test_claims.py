import shutil

import numpy as np
import pandas as pd
import pytest

from deepblip.benchmark.reference import study
from deepblip.benchmark.report.gathering import gather
from deepblip.benchmark.report.paper.claims.criteria import CLAIMS
from deepblip.benchmark.report.paper.claims.evidence import Evidence
from deepblip.benchmark.report.paper.claims.explanations import figures, reason
from deepblip.benchmark.report.paper.claims.judging import Check, Part, judge
from deepblip.benchmark.report.paper.claims.verdicts import claims_item
from deepblip.benchmark.report.paper.experiments import ICU, TUMOR
from deepblip.benchmark.report.tidy.sources import Sources
from deepblip.benchmark.report.tidy.statistics import t_interval

NOISY = np.array([0.3, 3, 0.5, 2, 1])


def change(sources, suite, where, column, how):
    table = sources.blips if suite == "blips" else sources.runs[suite]
    rows = table.eval(where)
    assert rows.any()
    table.loc[rows, column] = how(table[rows]) if callable(how) else table.loc[rows, column] * how


def verdicts(sources, number):
    """The claim's worst verdict on any dataset, and the letters of the parts that are not reproduced."""
    judged = [judge(claim.parts(Evidence(sources))) for claim in CLAIMS if claim.number == number]
    worst = min(
        (verdict for verdict, _ in judged), key=["not reproduced", "inconclusive", "reproduced"].index
    )
    parts = dict(zip("abcd", (part for _, own in judged for part in own), strict=False))
    return worst, "".join(letter for letter, part in parts.items() if part.verdict == "not reproduced")


def test_the_interval_is_students():
    # The deviation is sqrt(2.5), and t(0.975; 4) is 2.7764.
    assert t_interval([1, 2, 3, 4, 5, np.nan]) == pytest.approx((3, 1.0368, 4.9632, 5), abs=1e-4)
    assert np.isnan(t_interval([1]).low)


def test_five_seeds_cover_the_mean_95_times_in_100():
    intervals = [t_interval(draw) for draw in np.random.default_rng(0).normal(size=(4000, 5))]
    assert np.mean([found.low < 0 < found.high for found in intervals]) == pytest.approx(0.95, abs=0.01)


def test_many_checks_rarely_refute_a_claim_that_is_just_true():
    draws = np.random.default_rng(0).normal(size=(100, 20, 5))
    found = [judge([Part("", [Check("", values, high=0) for values in draw])])[0] for draw in draws]
    assert found.count("not reproduced") <= 6  # without the widening, 40


def test_a_check_on_its_bound_is_within_it_5_times_in_100():
    draws = np.random.default_rng(0).normal(size=(2000, 10))
    found = [judge([Part("", [Check("", values, high=0)])])[0] for values in draws]
    assert [found.count(v) / 2000 for v in ("reproduced", "not reproduced")] == pytest.approx(
        [0.05] * 2, abs=0.012
    )


@pytest.mark.slow
def test_every_claim_is_reproduced_where_it_holds_and_none_without_results(made_up):
    assert [row[2] for row in claims_item(made_up).tables[0].rows] == ["reproduced"] * 9
    assert [row[2] for row in claims_item(Sources({})).tables[0].rows] == ["inconclusive"] * 9


@pytest.mark.parametrize(
    ("claim", "parts", "suite", "where", "column", "how"),
    [
        (1, "a", TUMOR, "method == 'gt' and gamma < 7", "rmse", 0.4),
        (1, "ab", TUMOR, "method == 'gnet'", "rmse", 0.5),
        (1, "b", TUMOR, "method == 'ct' and gamma >= 7", "rmse", 0.8),
        (2, "a", ICU, "method == 'gt' and tau < 8", "rmse", 0.2),
        (2, "ab", ICU, "method == 'deepblip'", "rmse", lambda runs: runs.rmse * runs.tau**2),
        (2, "b", ICU, "method == 'gt' and tau >= 8", "rmse", 0.42),
        (3, "a", ICU, "method == 'ct'", "rmse", lambda runs: 2 + np.array([-1, 1, -1, 1, 0.8])[runs.seed]),
        (4, "a", "runtime", "method == 'deepblip'", "stage2_seconds", lambda runs: runs.tau + 1.0),
        (4, "b", "runtime", "method == 'dynamic_dml'", "stage2_seconds", lambda runs: 20.0 - runs.tau),
        (5, "a", "tumor_ablation", "method == 'deepblip_wdo'", "rmse", 0.7),
        (5, "c", "mimic_ablation", "method == 'deepblip_wdo'", "rmse", 0.5),
        (5, "bd", "blips", "method == 'deepblip_wdo'", "mean", 0.1),
        (6, "a", "tumor_ablation", "method == 'deepblip' and backbone == 'lstm'", "rmse", 2),
        (6, "b", "mimic_ablation", "method == 'gnet'", "rmse", 0.3),
        (7, "a", "blips", "method == 'deepblip' and dataset == 'tumor'", "mean", lambda b: -0.2),
        (7, "b", "blips", "method == 'deepblip' and dataset == 'mimic'", "mean", lambda b: 0.2),
        (7, "c", "blips", "method == 'deepblip'", "rmse", lambda blips: 0.2 + 0.02 * blips.k),
        (8, "a", "runtime", "method == 'ha'", "plan_seconds", 0.01),
    ],
)
def test_each_part_is_refuted_by_its_own_opposite(made_up, claim, parts, suite, where, column, how):
    change(made_up, suite, where, column, how)
    assert verdicts(made_up, claim) == ("not reproduced", parts)


@pytest.mark.parametrize(
    ("claim", "suite", "where", "column", "how"),
    [
        (1, TUMOR, "method == 'gt'", "rmse", lambda runs: 0.7 * NOISY[runs.seed]),
        (1, TUMOR, "method == 'gt' and gamma == 4", "status", lambda runs: "failed"),
        (2, ICU, "method == 'deepblip' and seed == 1", "status", lambda runs: "failed"),
        (2, ICU, "method == 'ha' and seed > 1", "status", lambda runs: "failed"),
        (
            3,
            ICU,
            "method == 'ct'",
            "rmse",
            lambda runs: 2 + np.array([0.02, 0.12, -0.1, -0.09, 0.05])[runs.seed],
        ),
        (4, "runtime", "method == 'deepblip' and tau == 10", "stage2_seconds", lambda runs: 20 * NOISY),
        (5, "blips", "method == 'deepblip_wdo'", "mean", lambda blips: 0.1 * NOISY[blips.seed]),
        (6, "mimic_ablation", "method == 'gt'", "rmse", lambda runs: 0.58 * NOISY[runs.seed]),
        (7, "blip_errors", "method == 'oracle_net'", "status", lambda runs: "failed"),
        (8, "runtime", "method == 'ct'", "plan_seconds", lambda runs: NOISY),
    ],
)
def test_noise_or_a_gap_leaves_a_claim_inconclusive(made_up, claim, suite, where, column, how):
    change(made_up, suite, where, column, how)
    assert verdicts(made_up, claim) == ("inconclusive", "")


@pytest.mark.parametrize(
    ("claim", "suite", "where", "column", "how"),
    [
        (1, TUMOR, "method == 'gt' and gamma < 2", "rmse", 0.1),
        (1, TUMOR, "method == 'gt' and gamma == 2", "rmse", 0.5),  # a claim is judged on average
        (2, ICU, "method in ['deepblip_plus', 'dr_learner', 'oracle_net']", "rmse", 0.1),
        (3, ICU, "method == 'rmsn'", "rmse", lambda runs: np.array([1, 1.1, 0.9, 1, 30])[runs.seed]),
        # A line may have an intercept.
        (4, "runtime", "method == 'dynamic_dml'", "stage2_seconds", lambda runs: 17 + 1.4 * runs.tau),
        (8, "runtime", "method == 'dynamic_dml'", "plan_seconds", 0.0001),
        (6, "tumor_ablation", "backbone == 'transformer'", "rmse", 9),
        # The error rises with k, and its floor rises faster.
        (7, "blips", "k >= 0", "rmse", lambda blips: np.hypot(blips.rmse, 0.3 * blips.k)),
    ],
)
def test_what_a_claim_does_not_cover_leaves_it_standing(made_up, claim, suite, where, column, how):
    change(made_up, suite, where, column, how)
    assert verdicts(made_up, claim) == ("reproduced", "")


def test_double_optimization_has_a_verdict_for_each_dataset(made_up):
    change(made_up, "tumor_ablation", "method == 'deepblip_wdo'", "rmse", 0.7)
    verdicts, details = claims_item(made_up).tables
    found = [(row[1].partition(":")[0], row[2]) for row in verdicts.rows if row[0] == "5"]
    assert found == [("Tumour", "not reproduced"), ("ICU", "reproduced")]
    assert [row[0] for row in details.rows if row[0].startswith("5")] == ["5a", "5b", "5c", "5d"]


@pytest.mark.parametrize("seeds", [3, 10])
def test_a_studys_verdicts_do_not_depend_on_its_folder(tmp_path, monkeypatch, seeds):
    """With three seeds the grid is not full, even in the folder of the package's own study."""
    own = tmp_path / "own"
    copy = tmp_path / "copy"
    (own / ICU).mkdir(parents=True)
    for name in ("study.json", "settings.json"):
        shutil.copy(study.REFERENCE / name, own)
    runs = pd.read_csv(study.REFERENCE / ICU / "runs.csv", dtype=str)
    runs[runs.seed.astype(int) < seeds].to_csv(own / ICU / "runs.csv", index=False)
    shutil.copytree(own, copy)
    monkeypatch.setattr(study, "REFERENCE", own)
    first, second = (claims_item(gather(study.Study(folder))).tables[0].rows for folder in (own, copy))
    assert first == second
    assert ("are missing" in first[1][3]) == (seeds == 3)


def test_runs_on_other_data_are_not_pooled(made_up):
    runs = made_up.runs[ICU]
    other = runs.query("method == 'gt'").assign(data_id="b", data="other", rmse=0.01)
    made_up.runs[ICU] = runs.merge(other, how="outer")
    assert verdicts(made_up, 2) == ("reproduced", "")


def test_a_lone_check_has_its_methods_display_name():
    _, (judged,) = judge([Part("A rule.", [Check("dynamic_dml", np.arange(1.0, 6.0), low=0)])])
    assert figures(judged).endswith(" Dynamic DML: 3 [1.49, 4.51].")


def test_the_first_three_claims_are_judged_again_with_the_direct_path(made_up):
    def columns():
        return [(row[2], row[4]) for row in claims_item(made_up).tables[0].rows[:4]]

    assert columns() == [("reproduced", "not run")] * 3 + [("reproduced", "not tested")]
    made_up.runs |= {"tumor_direct_path": made_up.runs[TUMOR].copy(), "mimic_direct_path": made_up.runs[ICU]}
    change(made_up, "tumor_direct_path", "method == 'ha'", "rmse", 0.5)
    assert columns()[:3] == [("reproduced", "not reproduced"), *[("reproduced", "reproduced")] * 2]


def test_the_claims_about_the_best_method_are_judged_again_on_the_authors_data(made_up):
    for suite, name in ((TUMOR, "authors_tumor"), (ICU, "authors_icu")):
        made_up.runs[name] = made_up.runs[suite].assign(dataset=name, backbone="lstm")
    change(made_up, "authors_icu", "method == 'gnet'", "rmse", 0.3)
    rows = claims_item(made_up).tables[0].rows
    assert {row[2] for row in rows} == {"reproduced"}
    tested = {int(row[0]): row[5] for row in rows if row[5] != "not tested"}
    assert tested == {1: "reproduced", 2: "not reproduced", 3: "reproduced", 6: "not reproduced"}


def test_real_vitals_are_judged_although_synthetic_ones_have_more_runs(made_up):
    synthetic = made_up.runs[ICU].assign(source="synthetic", data_id="a", rmse=1.0)
    real = made_up.runs[ICU].query("seed < 4").assign(source="physionet2019", data_id="b")
    made_up.runs[ICU] = pd.concat([synthetic, real], ignore_index=True)
    assert verdicts(made_up, 2) == ("reproduced", "")


@pytest.mark.parametrize(
    ("values", "wants_beyond", "phrases"),
    [
        ([[0.0, 0.01, 0.02], [0.4, 0.41, 0.42]], False, ["GT is 0.41", "needs less than 0.1", "either"]),
        ([[0.0, 0.01, 0.02], [-1, 0.05, 1.1]], False, ["GT is 0.05", "3 seeds", "not settle"]),
        ([[0.03, 0.04, 0.05], [0.0, 0.01, 0.02]], False, ["G-Net is 0.04", "holds"]),
        ([[0.03, 0.04, 0.05], [0.0, 0.01, 0.02]], True, ["G-Net is 0.04", "needs more than 0.1"]),
        ([[0.0, 0.01, 0.02], [0.4, 0.41]], False, ["missing", "fewer than 3 seeds"]),
    ],
)
def test_the_reason_names_the_check_that_decided(values, wants_beyond, phrases):
    checks = [Check(name, np.array(own), -0.1, 0.1) for name, own in zip(("gnet", "gt"), values, strict=True)]
    sentence = reason(*judge([Part("", checks, wants_beyond)]))
    assert all(phrase in sentence for phrase in phrases), sentence


def test_a_refuted_claims_reason_is_its_refuted_part(made_up):
    own = made_up.runs[TUMOR].query("method == 'deepblip' and gamma >= 7").rmse.to_numpy()
    change(made_up, TUMOR, "method == 'ct' and gamma >= 7", "rmse", lambda ct: own / 0.9)
    sentence = claims_item(made_up).tables[0].rows[0][3]
    phrases = ("tumour", "0.9 times CT's", "γ = 7 to 10", "needs less than 0.8")
    assert all(phrase in sentence for phrase in phrases), sentence


def test_a_claim_without_a_full_grid_names_the_suite_that_it_needs(made_up):
    judged = Sources(
        {suite: runs for suite, runs in made_up.runs.items() if suite != "runtime"}, made_up.blips
    )
    begun = {"authors_icu": made_up.runs[ICU].head(1)}
    rows = claims_item(Sources(made_up.runs | begun, judged=judged)).tables[0].rows
    undecided = {row[0]: row[3] for row in rows if row[2] == "inconclusive"}
    assert set(undecided) == {"4", "8"}
    assert all("runs of runtime" in sentence for sentence in undecided.values())
    assert rows[1][4:] == ["not run", "not run in full"]
