"""Write every item for which there are runs, and the pages."""

from collections.abc import Iterator
from pathlib import Path

from ..reference.study import Study
from ..storage.store import Store
from .contents import sections
from .pages import HTML_PAGE, LATEX_PAGE, MARK, MARKDOWN_PAGE, TITLE, html_page, latex_page, markdown_page
from .questions import Questions
from .sources import gather


def write_report(
    store: Store | None,
    out: Path,
    study: Study | None = None,
    *,
    brief: bool = False,
    asked: Questions | None = None,
) -> Iterator[str]:
    """Yields a line for each source, item and page; `brief` leaves out those of the items.

    `study` adds the suites and methods that `store` lacks.
    """
    sources, focus = gather(store, study), asked.focus if asked else None
    written = list(sections(sources, asked))  # so that a question that cannot be answered writes nothing
    out.mkdir(parents=True, exist_ok=True)
    for suite, runs in sources.runs.items():
        if any(section.suite == suite for section in written):
            yield runs["origin"].iloc[0]
    for section in written:
        if section.item:
            section.item.write(out / section.stem)
            *suffixes, last = section.item.suffixes
            if not brief:
                yield f"Wrote {out / section.stem}{', '.join(suffixes)} and {last}"
    skipped = [section for section in written if not section.item]
    if skipped and not brief:
        suites = ", ".join(dict.fromkeys(section.suite for section in skipped))
        yield f"Skipped {', '.join(section.stem for section in skipped)}. They need runs of {suites}."
    labels = (
        label for runs in sources.runs.values() for label in runs.loc[runs["base"] == focus, "base_label"]
    )
    heading = f"{next(labels)} beside the other methods" if focus else TITLE
    pages = {
        MARKDOWN_PAGE: markdown_page(written, heading),
        LATEX_PAGE: latex_page(written, heading),
        HTML_PAGE: html_page(written, out, heading),
    }
    for name, text in pages.items():
        file = out / name
        if file.exists() and MARK.encode() not in file.read_bytes():  # the user's own file of that name
            file = file.with_stem("report")
        file.write_text(text, encoding="utf-8")
        yield f"Wrote {file}"
