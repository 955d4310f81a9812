"""Write every item for which there are runs, and the two pages."""

from collections.abc import Iterator
from pathlib import Path

from ..reference.study import Study
from ..storage.store import Store
from .contents import sections
from .pages import HTML_PAGE, MARK, MARKDOWN_PAGE, html_page, markdown_page
from .sources import gather


def write_report(
    store: Store | None, out: Path, study: Study | None = None, *, brief: bool = False
) -> Iterator[str]:
    """Yields a line for each source, item and page; `brief` leaves out those of the items.

    `study` adds the suites and methods that `store` lacks.
    """
    sources, written = gather(store, study), []
    out.mkdir(parents=True, exist_ok=True)
    for runs in sources.runs.values():
        yield runs["origin"].iloc[0]
    for section in sections(sources):
        written.append(section)
        if section.item:
            section.item.write(out / section.stem)
            *suffixes, last = section.item.suffixes
            if not brief:
                yield f"Wrote {out / section.stem}{', '.join(suffixes)} and {last}"
    skipped = [section for section in written if not section.item]
    if skipped and not brief:
        suites = ", ".join(dict.fromkeys(section.suite for section in skipped))
        yield f"Skipped {', '.join(section.stem for section in skipped)}. They need runs of {suites}."
    for name, text in {MARKDOWN_PAGE: markdown_page(written), HTML_PAGE: html_page(written, out)}.items():
        file = out / name
        if file.exists() and MARK.encode() not in file.read_bytes():  # the user's own file of that name
            file = file.with_stem("report")
        file.write_text(text, encoding="utf-8")
        yield f"Wrote {file}"
