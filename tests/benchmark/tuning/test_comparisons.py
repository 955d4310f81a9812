"""The comparisons with and without the direct path, and who decides which network has it."""

import pytest

from deepblip.benchmark.storage.names import flatten
from deepblip.benchmark.storage.store import Store
from deepblip.benchmark.suites import tuned
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import plan_grid
from deepblip.benchmark.suites.suite import Suite
from deepblip.benchmark.tuning.agenda import Agenda
from deepblip.benchmark.tuning.space import load_space

SMALL = ["dataset.patients=40", "seeds=100", "gammas=1", "taus=3"]
OUTCOME_NETWORKS = {(name, "backbone") for name in ("ha", "rmsn", "crn", "ct", "gnet", "gt")}
OUTCOME_NETWORKS |= {(name, "nuisance.backbone") for name in ("deepblip", "dynamic_dml")}


def with_path(suite, *overrides, store=None):
    return {
        (cell.method, key.removesuffix(".direct_path"))
        for cell in plan_grid(Catalog(), suite, [*SMALL, *overrides], store).cells
        for key, value in flatten(cell.settings)
        if key.endswith(".direct_path") and value
    }


def store_with(folder, name, path):
    (folder / "tuning").mkdir(exist_ok=True)
    choice = f"{{transformer: {{settings: {{backbone.direct_path: {path}, backbone.units: 6}}}}}}"
    (folder / "tuning" / f"{name}.yaml").write_text(
        f"format: 1\nmethods: {{ha: {choice}, deepblip: {choice}}}"
    )
    return Store(folder)


@pytest.mark.parametrize("suite", ["tumor_confounding", "mimic_long_horizon"])
def test_the_papers_comparisons_have_no_direct_path(suite):
    assert not with_path(suite)


@pytest.mark.parametrize("suite", ["tumor_direct_path", "mimic_direct_path"])
def test_the_others_give_it_to_every_network_that_predicts_outcomes(suite):
    assert with_path(suite, "tuned=false") == OUTCOME_NETWORKS <= with_path(suite)


def test_the_suite_wins_over_a_tuned_file_and_the_user_over_the_suite(tmp_path):
    store, methods = store_with(tmp_path, "tumor", True), "methods=ha,deepblip"
    assert not with_path("tumor_confounding", methods, store=store)
    own = with_path("tumor_confounding", methods, "backbone.transformer.direct_path=true", store=store)
    assert own == {("ha", "backbone"), ("deepblip", "backbone")}
    assert ("ha", "backbone") in with_path("tumor_confounding", methods, "direct_path=null", store=store)


@pytest.mark.parametrize("chosen", [False, True])
def test_only_tuning_gives_the_path_to_deepblips_blip_network(tmp_path, chosen):
    store = store_with(tmp_path, "tumor-direct_path", chosen)
    found = with_path("tumor_direct_path", "methods=ha,deepblip", store=store)
    assert (("deepblip", "backbone") in found, ("ha", "backbone") in found) == (chosen, True)


def test_each_comparison_reads_and_writes_its_own_winners(tmp_path, monkeypatch):
    monkeypatch.setattr(tuned, "PACKAGED", tmp_path)
    store = store_with(tmp_path, "tumor-direct_path", True)
    for suite, name, units in (
        ("tumor_confounding", "tumor", 32),
        ("tumor_direct_path", "tumor-direct_path", 6),
    ):
        (cell,) = plan_grid(Catalog(), suite, [*SMALL, "methods=ha"], store).cells
        plan = Agenda(Suite(Catalog(), suite, [*SMALL, "methods=ha"]), load_space(Catalog(), "small"), 3)
        assert (cell.settings["backbone"]["units"], plan.dataset) == (units, name)


def gnet_additions(suite, *overrides, name="gnet"):
    cells = plan_grid(Catalog(), suite, [*SMALL, f"methods={name}", *overrides]).cells
    return {key for key in ("persistence", "conditional_noise") if cells[0].settings[key]}


@pytest.mark.parametrize("suite", ["tumor_confounding", "mimic_long_horizon", "tumor_classic", "authors_icu"])
def test_the_papers_gnet_has_nothing_of_ours(suite):
    assert gnet_additions(suite) == set()


def test_our_gnet_keeps_its_additions_and_so_does_gnet_in_other_suites_or_on_request():
    assert gnet_additions("mimic_long_horizon", name="gnet_ours") == {"persistence", "conditional_noise"}
    assert gnet_additions("linear_check") == gnet_additions("tumor_direct_path") == {"persistence"}
    assert gnet_additions("tumor_confounding", "method.gnet.persistence=true") == {"persistence"}


def test_tuning_tries_none_of_our_additions_on_the_papers_gnet():
    plan = Agenda(Suite(Catalog(), "quick", [*SMALL, "methods=gnet"]), load_space(Catalog(), "small"), 10)
    trials = plan.trials(plan.searches[0], {})
    assert len(trials) == 10
    assert not any(trial.settings["persistence"] or trial.settings["conditional_noise"] for trial in trials)


@pytest.mark.parametrize("space", ["small", "paper"])
def test_the_strength_of_balancing_is_searched_and_is_never_zero(space):
    plan = Agenda(Suite(Catalog(), "quick", [*SMALL, "methods=crn,ct"]), load_space(Catalog(), space), 10)
    for search, key in zip(plan.searches, ("balancing", "alpha"), strict=True):
        tried = {trial.values[key] for trial in plan.trials(search, {})}
        assert len(tried) == 3
        assert min(tried) > 0
