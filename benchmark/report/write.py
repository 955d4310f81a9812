"""Write every item for which there are runs, and the pages."""

from collections.abc import Iterator
from pathlib import Path

from ..reference.study import Study
from ..storage.store import Store
from .contents import sections
from .folder import claim_files
from .gathering import gather
from .items.questions import Questions
from .render.pages import (
    HTML_PAGE,
    LATEX_PAGE,
    MARKDOWN_PAGE,
    TITLE,
    html_page,
    latex_page,
    markdown_page,
)
from .tidy.sources import Sources


def write_report(
    store: Store | None, study: Study | None, asked: Questions, *, out: Path, brief: bool
) -> Iterator[str]:
    """Yields a line for each source, item and page. `brief` leaves out those of the items.

    `study` adds the suites and methods that `store` lacks.
    """
    sources = gather(store, study)
    # Everything is made first, so that a question that cannot be answered leaves no files.
    made = list(sections(sources, asked))
    names = [section.stem + suffix for section in made if section.item for suffix in section.item.suffixes]
    page_files = claim_files(out, names, pages=[MARKDOWN_PAGE, LATEX_PAGE, HTML_PAGE])
    for suite, runs in sources.runs.items():
        if any(section.suite == suite for section in made):
            yield runs["origin"].iloc[0]
    for section in made:
        if section.item:
            section.item.write(out / section.stem)
            *suffixes, last = section.item.suffixes
            if not brief:
                yield f"Wrote {out / section.stem}{', '.join(suffixes)} and {last}"
    skipped = [section for section in made if not section.item]
    if skipped and not brief:
        stems = ", ".join(section.stem for section in skipped)
        suites = ", ".join(dict.fromkeys(section.suite for section in skipped))
        yield f"Skipped {stems}. They need runs of {suites}."
    heading = _heading(sources, asked.focus)
    pages = {
        MARKDOWN_PAGE: markdown_page(made, heading),
        LATEX_PAGE: latex_page(made, heading),
        HTML_PAGE: html_page(made, heading, folder=out),
    }
    for name, text in pages.items():
        file = page_files[name]
        file.write_text(text, encoding="utf-8")
        yield f"Wrote {file}"


def _heading(sources: Sources, focus: str | None) -> str:
    for runs in sources.runs.values():
        labels = runs.loc[runs["base"] == focus, "base_label"]
        if len(labels):
            return f"{labels.iloc[0]} beside the other methods"
    return TITLE
