"""Write every item for which there are runs, and the pages."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ..reference.holders import Holder
from ..storage.files import replace_text
from .contents import sections
from .folder import claim_files
from .front_page import chapters
from .gathering import gather
from .items.questions import Questions
from .render.latex import foreign_letters
from .render.latex_page import latex_page
from .render.pages import HTML_PAGE, LATEX_PAGE, MARKDOWN_PAGE, TITLE, html_pages, markdown_page
from .tidy.sources import Sources


def write_report(holders: Sequence[Holder], asked: Questions, *, out: Path, brief: bool) -> Iterator[str]:
    """Yields a line for each source, item and page. `brief` leaves out those of the items."""
    sources = gather(*holders)
    # Everything is made first, so that a question that cannot be answered leaves no files.
    made = list(sections(sources, asked))
    names = [section.stem + suffix for section in made if section.item for suffix in section.item.suffixes]
    names += list(dict.fromkeys(section.page for section in made if section.item))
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
    front = chapters(made)
    latex = latex_page(made, heading)
    pages = {
        page_files[MARKDOWN_PAGE].name: markdown_page(front, made, heading),
        page_files[LATEX_PAGE].name: latex,
        **html_pages(front, made, heading, front=page_files[HTML_PAGE].name),
    }
    for name, text in pages.items():
        replace_text(out / name, text)
    tables = [(out / name).read_text(encoding="utf-8") for name in names if name.endswith(".tex")]
    if letters := foreign_letters("".join([latex, *tables])):
        yield (
            f"Note: pdflatex cannot set {letters:.20}. Compile with lualatex, after "
            f"\\usepackage{{fontspec}} and a \\setmainfont that has those letters."
        )
    yield from (f"Wrote {file}" for file in page_files.values())


def _heading(sources: Sources, focus: str | None) -> str:
    for runs in sources.runs.values():
        labels = runs.loc[runs["base"] == focus, "base_label"]
        if len(labels):
            return f"{labels.iloc[0]} beside the other methods"
    return TITLE
