"""What the report holds, in the order of its pages."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd

from ..measures import BLIP_ERRORS
from .items.blip_histograms import blips_item
from .items.comparisons import bias_item, differences_item
from .items.leaderboard import compute_item, leaderboard_item
from .items.own_methods import own_methods_item
from .items.properties import properties_item
from .items.questions import Questions, about_focus, answers
from .items.rule_errors import rules_item
from .items.runtime import runtime_item, stage2_item
from .items.search_space import search_space_item
from .items.selection import selection_item
from .paper.claims.verdicts import claims_item
from .paper.experiments import ICU, TUMOR
from .paper.published import classic_item, mimic_item
from .paper.rmse import ablation_item, rmse_item
from .render.item import Item, Section
from .summary import summary_table
from .tidy.means import over_seeds
from .tidy.places import by_data
from .tidy.sources import Sources


class Recipe(NamedTuple):
    title: str
    suite: str
    make: Callable[[pd.DataFrame], Item | None]  # from that suite's runs; None if they hold nothing to show


_rmse_by_gamma = partial(rmse_item, axis="gamma")
_rmse_by_tau = partial(rmse_item, axis="tau")

# By the stem of the item's files.
ITEMS = {
    "leaderboard": Recipe(
        "Leaderboard: error relative to the best, on each dataset", "worlds", leaderboard_item
    ),
    "error_against_compute": Recipe("Leaderboard: error against compute", "worlds", compute_item),
    "rules": Recipe("Rules: error in each patient's effect", "rules", rules_item),
    "selection": Recipe("Choosing an estimator without the truth", "selection", selection_item),
    "tumor_rmse": Recipe("Tumour growth: error against confounding", TUMOR, _rmse_by_gamma),
    "tumor_differences": Recipe(
        "Tumour growth: paired differences", TUMOR, partial(differences_item, axis="gamma")
    ),
    "tumor_bias": Recipe("Tumour growth: bias", TUMOR, partial(bias_item, axis="gamma")),
    "mimic_rmse": Recipe("ICU: error against the horizon", ICU, _rmse_by_tau),
    "mimic_published": Recipe("ICU: the published table beside ours", ICU, mimic_item),
    "mimic_differences": Recipe("ICU: paired differences", ICU, partial(differences_item, axis="tau")),
    "mimic_bias": Recipe("ICU: bias", ICU, partial(bias_item, axis="tau")),
    "tumor_direct_path_rmse": Recipe(
        "Tumour growth, with the direct path", "tumor_direct_path", _rmse_by_gamma
    ),
    "mimic_direct_path_rmse": Recipe("ICU, with the direct path", "mimic_direct_path", _rmse_by_tau),
    "authors_tumor_rmse": Recipe("The DeepBlip authors' tumour data", "authors_tumor", _rmse_by_gamma),
    "authors_icu_published": Recipe(
        "The DeepBlip authors' ICU data: the published table beside ours", "authors_icu", mimic_item
    ),
    "tumor_classic": Recipe(
        "The classic tumour benchmark beside its published tables", "tumor_classic", classic_item
    ),
    "mimic_runtime": Recipe("Stage-2 time against the horizon", "runtime", stage2_item),
    "runtime": Recipe("Time to train, predict and plan", "runtime", runtime_item),
    "tumor_ablation": Recipe(
        "Tumour growth: ablations", "tumor_ablation", partial(ablation_item, axis="gamma")
    ),
    "mimic_ablation": Recipe("ICU: ablations", "mimic_ablation", partial(ablation_item, axis="tau")),
    "plus_ablation": Recipe(
        "DeepBlip+ without each of its ingredients",
        "plus_ablation",
        partial(differences_item, axis="tau", base="deepblip_plus"),
    ),
    "tumor_blip_errors": Recipe(
        "Tumour growth: blip errors", BLIP_ERRORS, partial(blips_item, dataset="tumor")
    ),
    "mimic_blip_errors": Recipe("ICU: blip errors", BLIP_ERRORS, partial(blips_item, dataset="mimic")),
}
ABOUT_ANY_METHOD = (
    "leaderboard",
    "error_against_compute",
    "rules",
    "tumor_classic",
    "runtime",
)  # the items that --focus keeps


def sections(sources: Sources, asked: Questions | None = None) -> Iterator[Section]:
    yours = sources.your_suites
    for section in _sections(sources, asked or Questions()):
        yield section._replace(is_yours=section.suite in yours)


def _sections(sources: Sources, asked: Questions) -> Iterator[Section]:
    if asked.focus:
        runs = about_focus(sources.runs, asked.focus)
        marked = {suite: own.assign(is_focus=own["base"] == asked.focus) for suite, own in runs.items()}
        focused = Sources(marked, holders=sources.holders)
        about = [*answers(focused, asked), *suite_sections(focused, ABOUT_ANY_METHOD)]
        yield from (section._replace(is_asked=True) for section in about if section.item)
        yield from _summaries(focused)
        return
    answered = list(answers(sources, asked))
    # What the user ran or asked for comes first. The published study's sweeps come after its main results.
    later = set() if asked.metrics or asked.by else sources.runs.keys() - sources.your_suites
    yield from (section._replace(is_asked=True) for section in answered if section.suite not in later)
    if own := own_methods_item(sources.runs):
        yield Section("your_methods", "Your methods beside the published ones", own, is_asked=True)
    if sources.your_suites:
        yield Section(
            "your_runs", "Your scores and times", _own_summary(sources), is_summary=True, is_asked=True
        )
    yield from suite_sections(sources)
    yield from (section for section in answered if section.suite in later)
    yield Section("method_properties", "The methods' properties", properties_item())
    yield Section("search_space", "The search space, and the settings that it chose", search_space_item())
    yield Section("claims", "The paper's claims, and the rules that judge them", claims_item(sources))
    yield from _summaries(sources)


def suite_sections(sources: Sources, stems: Iterable[str] = ITEMS) -> Iterator[Section]:
    for stem in stems:
        recipe = ITEMS[stem]
        runs = sources.blips if recipe.suite == BLIP_ERRORS else sources.runs.get(recipe.suite)
        item = None if runs is None or runs.empty else recipe.make(runs)
        yield Section(stem, recipe.title, item, suite=recipe.suite)


def _summaries(sources: Sources) -> Iterator[Section]:
    for suite, runs in sources.runs.items():
        item = Item(over_seeds(runs), [summary_table(group) for group in by_data(runs)])
        yield Section(
            f"{suite}_summary", f"Every score and time of {suite}", item, suite=suite, is_summary=True
        )


def _own_summary(sources: Sources) -> Item:
    own = [runs[~runs["published"]] for suite, runs in sources.runs.items() if suite in sources.your_suites]
    numbers = pd.concat(over_seeds(runs).assign(suite=runs["suite"].iloc[0]) for runs in own)
    return Item(numbers, [summary_table(group) for runs in own for group in by_data(runs)])
