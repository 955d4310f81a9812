"""The report's pages in Markdown and HTML: a short front page, and in HTML one page for each suite."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from html import escape
from typing import NamedTuple
from urllib.parse import quote

from ...storage.text import markdown_text
from .html import document, element
from .item import Item, Section
from .report_table import Provenance, ReportTable

MARKDOWN_PAGE = "README.md"
HTML_PAGE = "index.html"
LATEX_PAGE = "two_column.tex"
MARK = "<!-- Written by 'benchmark report'. -->"
TITLE = "DeepBlip and its baselines: results"
INTRODUCTION = (
    "On ICU data the treatments and the outcome are simulated, and the vitals are MIMIC-III's only where an "
    "item says so."
)
_FORMATS = {".tex": "LaTeX", ".pdf": "PDF", ".csv": "CSV"}


class Chapter(NamedTuple):
    """A part of the front page."""

    heading: str
    text: str = ""
    shown: Sequence[Section] = ()
    linked: Sequence[Section] = ()


def _front(section: Section, item: Item) -> tuple[bool, list[ReportTable]]:
    """Whether the front page shows the item's figure, and which of its tables."""
    if section.is_asked:
        return bool(item.figure), item.tables
    return bool(item.figure) and not item.digest, [item.digest] if item.digest else []


def markdown_page(chapters: Sequence[Chapter], sections: Sequence[Section], heading: str) -> str:
    """It names every item's files, by which a later report knows them. A repository keeps only the first."""

    def files(section: Section, item: Item) -> str:
        first, *others = item.suffixes
        return ", ".join([f"[{markdown_text(section.stem)}{first}]({quote(section.stem)}{first})", *others])

    blocks = [MARK, f"# {markdown_text(heading)}"]
    shown = set()
    for chapter in (chapter for chapter in chapters if chapter.text or chapter.shown):
        blocks += [f"## {chapter.heading}", markdown_text(chapter.text)]
        for section in chapter.shown:
            if (item := section.item) is None:
                continue
            shown.add(section.stem)
            has_figure, tables = _front(section, item)
            if len(chapter.shown) > 1 or section.is_asked:
                blocks.append(f"### {markdown_text(section.title)}")
            if has_figure:
                blocks.append(f"![{markdown_text(section.title)}]({quote(section.stem)}.png)")
            blocks += [table.markdown().strip() for table in tables]
            blocks.append(f"In full: {files(section, item)}")
    listed = [
        f"- {markdown_text(section.title)}"
        + (
            f": {files(section, section.item)}"
            if section.item
            else f". Missing: {markdown_text(section.need)}"
        )
        for section in sections
        if section.stem not in shown
    ]
    closing = f"`benchmark report`, which `make paper-figures` calls, writes these files and `{HTML_PAGE}`."
    return "\n\n".join(filter(None, [*blocks, "## Every other item", "\n".join(listed), closing])) + "\n"


def html_pages(
    chapters: Sequence[Chapter], sections: Sequence[Section], heading: str, front: str
) -> dict[str, str]:
    """Each page's text, by its file's name. `front` is the name of the front page."""
    by_page: dict[str, list[Section]] = {}
    for section in sections:
        if section.item:
            by_page.setdefault(section.page, []).append(section)
    pages = {front: document(heading, _front_blocks(chapters), mark=MARK)}
    for name, own in by_page.items():
        title = f"The suite {own[0].suite}" if own[0].suite else own[0].title
        back = f"<p>{_link(front, 'Back to the front page')}</p>"
        pages[name] = document(title, [back, *_in_full(own, "h2" if own[0].suite else "")], mark=MARK)
    return pages


def _front_blocks(chapters: Sequence[Chapter]) -> Iterator[str]:
    for chapter in chapters:
        yield element("h2", chapter.heading)
        if chapter.text:
            yield element("p", chapter.text)
        yield from _in_full([section for section in chapter.shown if section.is_asked], "h3")
        for section in chapter.shown:
            if section.is_asked:
                continue
            if len(chapter.shown) > 1:
                yield element("h3", section.title)
            if (item := section.item) is None:
                yield element("p", f"Missing: {section.need}")
                continue
            has_figure, tables = _front(section, item)
            if has_figure:
                yield f"<figure>{_image(section)}</figure>"
            yield from (table.html() for table in tables)
            yield _file_links(section, item, _link(section.page, "In full", section.stem))
        pages = {section.page: section.suite or section.title for section in chapter.linked if section.item}
        if pages:
            yield f"<p>{' · '.join(_link(page, name) for page, name in pages.items())}</p>"


def _in_full(sections: Sequence[Section], heading: str) -> Iterator[str]:
    """The notes on where the numbers are from are given once, at the end."""
    items = [(section, section.item) for section in sections if section.item]
    notes = [note for _, item in items for table in item.tables for note in table.notes]
    provenance = list(dict.fromkeys(note for note in notes if isinstance(note, Provenance)))
    # Lists of seeds are said where they apply, if the page has several.
    if len(seed_lists := [note for note in provenance if not note.startswith("From ")]) > 1:
        provenance = [note for note in provenance if note not in seed_lists]
    for section, item in items:
        if heading:
            yield f'<{heading} id="{escape(section.stem)}">{escape(section.title)}</{heading}>'
        yield _file_links(section, item)
        if item.figure:
            caption = str(item.figure.get_label())
            for note in provenance:
                caption = caption.replace(note, "")
            yield f"<figure>{_image(section)}{element('figcaption', caption)}</figure>"
        for table in item.tables:
            yield replace(
                table, notes=[note for note in dict.fromkeys(table.notes) if note not in provenance]
            ).html()
    if provenance:
        yield element("p", " ".join(provenance), "note")


def _image(section: Section) -> str:
    """It links to itself, so that a phone can show it at full size."""
    file = quote(f"{section.stem}.png")
    return f'<a href="{file}"><img alt="{escape(section.title)}" src="{file}"></a>'


def _file_links(section: Section, item: Item, *first: str) -> str:
    links = [
        _link(section.stem + suffix, name) for suffix, name in _FORMATS.items() if suffix in item.suffixes
    ]
    return f'<p class="note">{" · ".join([*first, *links])}</p>'


def _link(file: str, text: str, anchor: str = "") -> str:
    address = quote(file) + (f"#{quote(anchor)}" if anchor else "")
    return f'<a href="{address}">{escape(text)}</a>'
