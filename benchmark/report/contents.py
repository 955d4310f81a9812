"""What the report holds, in the order of its pages."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import pandas as pd

from ..measures import BLIP_ERRORS
from .blips import blips_item
from .claims.verdicts import claims_item
from .classic import classic_item
from .comparisons import bias_item, differences_item
from .item import Item, Section
from .leaderboard import leaderboard_item
from .own_methods import own_methods_item
from .paper import ablation_figure, confounding_figure, horizon_tables, rmse_figure, rmse_table
from .properties import properties_item
from .published import published_item
from .questions import Questions, about_focus, answers
from .rule_errors import rules_item
from .runtime import runtime_item, stage2_item
from .sources import Sources
from .summary import by_data, over_seeds, summary_table
from .sweeps import sweeps

TUMOR, ICU = "tumor_confounding", "mimic_long_horizon"


def _tumor_rmse(runs: pd.DataFrame) -> Item:
    return Item(
        over_seeds(runs), [rmse_table(s, "gamma") for s in sweeps(runs, "gamma")], confounding_figure(runs)
    )


def _mimic_rmse(runs: pd.DataFrame) -> Item:
    return Item(over_seeds(runs), horizon_tables(runs), rmse_figure(runs, "tau"))


def _ablation(runs: pd.DataFrame, axis: str) -> Item:
    return Item(over_seeds(runs), figure=ablation_figure(runs, axis))


def _summary(runs: pd.DataFrame) -> Item:
    return Item(over_seeds(runs), [summary_table(group) for group in by_data(runs)])


# By file stem: the title, the suite, and what makes the item of that suite's table.
ITEMS: dict[str, tuple[str, str, Callable[[pd.DataFrame], Item | None]]] = {
    "leaderboard": ("Leaderboard: error relative to the best, on each dataset", "worlds", leaderboard_item),
    "rules": ("Rules: error in each patient's effect", "rules", rules_item),
    "tumor_rmse": ("Tumour growth: error against confounding", TUMOR, _tumor_rmse),
    "tumor_differences": (
        "Tumour growth: paired differences",
        TUMOR,
        partial(differences_item, axis="gamma"),
    ),
    "tumor_bias": ("Tumour growth: bias", TUMOR, partial(bias_item, axis="gamma")),
    "mimic_rmse": ("ICU: error against the horizon", ICU, _mimic_rmse),
    "mimic_published": ("ICU: the published table beside ours", ICU, published_item),
    "mimic_differences": ("ICU: paired differences", ICU, partial(differences_item, axis="tau")),
    "mimic_bias": ("ICU: bias", ICU, partial(bias_item, axis="tau")),
    "tumor_direct_path_rmse": ("Tumour growth, with the direct path", "tumor_direct_path", _tumor_rmse),
    "mimic_direct_path_rmse": ("ICU, with the direct path", "mimic_direct_path", _mimic_rmse),
    "authors_tumor_rmse": ("The DeepBlip authors' tumour data", "authors_tumor", _tumor_rmse),
    "authors_icu_published": (
        "The DeepBlip authors' ICU data: the published table beside ours",
        "authors_icu",
        published_item,
    ),
    "tumor_classic": (
        "The classic tumour benchmark beside its published tables",
        "tumor_classic",
        classic_item,
    ),
    "mimic_runtime": ("Stage-2 time against the horizon", "runtime", stage2_item),
    "runtime": ("Time to train, predict and plan", "runtime", runtime_item),
    "tumor_ablation": ("Tumour growth: ablations", "tumor_ablation", partial(_ablation, axis="gamma")),
    "mimic_ablation": ("ICU: ablations", "mimic_ablation", partial(_ablation, axis="tau")),
    "tumor_blip_errors": ("Tumour growth: blip errors", BLIP_ERRORS, partial(blips_item, dataset="tumor")),
    "mimic_blip_errors": ("ICU: blip errors", BLIP_ERRORS, partial(blips_item, dataset="mimic")),
}
ABOUT_ANY_METHOD = ("leaderboard", "rules", "tumor_classic", "runtime")  # the items that --focus keeps


def sections(sources: Sources, asked: Questions | None = None) -> Iterator[Section]:
    asked = asked or Questions()
    if asked.focus:
        own_suites = Sources(about_focus(sources.runs, asked.focus), holders=sources.holders)
        yield from answers(own_suites, asked)
        yield from (s for s in suite_sections(own_suites, ABOUT_ANY_METHOD) if s.item)
        yield from _summaries(own_suites)
        return
    answered = list(answers(sources, asked))
    # The published study's sweeps come after its main results. What the user ran or asked for comes first.
    later = set() if asked.metrics or asked.by else sources.runs.keys() - sources.yours
    yield from (section for section in answered if section.suite not in later)
    if own := own_methods_item(sources.runs):
        yield Section("your_methods", "Your methods beside the published ones", "", own)
    yield from suite_sections(sources)
    yield from (section for section in answered if section.suite in later)
    yield Section("method_properties", "The methods' properties", "", properties_item())
    yield Section("claims", "The paper's claims, and the rules that judge them", "", claims_item(sources))
    yield from _summaries(sources)


def suite_sections(sources: Sources, stems: Iterable[str] = ITEMS) -> Iterator[Section]:
    for stem in stems:
        title, suite, make = ITEMS[stem]
        table = sources.blips if suite == BLIP_ERRORS else sources.runs.get(suite)
        yield Section(stem, title, suite, None if table is None or table.empty else make(table))


def _summaries(sources: Sources) -> Iterator[Section]:
    for suite, runs in sources.runs.items():
        yield Section(f"{suite}_summary", suite, suite, _summary(runs), listed=True)
