"""What the report's front page holds, and in which order."""

from collections.abc import Sequence

from .render.item import Section
from .render.pages import INTRODUCTION, Chapter

# By the stem of each item, in the paper's order and under its names.
PAPERS_ITEMS = {
    "method_properties": "Table: methods for learning CATE over time",
    "tumor_rmse": "Figure: results for the tumor growth dataset",
    "mimic_rmse": "Table: results for the MIMIC dataset",
    "mimic_runtime": "Figure: scalability of Dynamic DML vs. DeepBlip",
    "tumor_ablation": "Figure: ablation study on the tumor growth dataset",
    "mimic_ablation": "Figure: ablation study on the MIMIC dataset",
    "tumor_blip_errors": "Figure: histograms of blip errors, tumor dataset",
    "mimic_blip_errors": "Figure: histograms of blip errors, MIMIC dataset",
    "runtime": "Table: runtime report",
    "search_space": "Tables: hyperparameter search space",
}
_NAMES = (
    "Each has its name in the paper. Where that says MIMIC, the published study has the PhysioNet 2019 "
    "vitals instead, and each item's own page names its data."
)


def chapters(sections: Sequence[Section]) -> list[Chapter]:
    asked = [section for section in sections if section.is_asked]
    yours = [section for section in sections if section.is_yours]
    found = (
        [Chapter("Your runs" if yours else "What you asked for", shown=asked, linked=yours)]
        if asked or yours
        else []
    )
    by_stem = {section.stem: section for section in sections if not section.is_asked}
    if "claims" in by_stem:  # A report on one method has none of these.
        main = [by_stem["claims"], by_stem["leaderboard"]]
        findings = [section.item.finding for section in main if section.item]
        papers = [by_stem[stem]._replace(title=name) for stem, name in PAPERS_ITEMS.items()]
        found += [
            Chapter("What was found", " ".join([*filter(None, findings), INTRODUCTION])),
            Chapter("The paper's claims", shown=[by_stem["claims"]]),
            Chapter("Leaderboard", shown=[by_stem["leaderboard"]]),
            Chapter("The paper's tables and figures", _NAMES, shown=papers),
        ]
    return [
        *found,
        Chapter(
            "Every suite", linked=[section for section in sections if section.is_summary and section.suite]
        ),
    ]
