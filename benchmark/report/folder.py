"""The report's folder, in which it replaces only the files that it wrote itself."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from ...datasets.core.errors import InputError
from ...datasets.tables.table import quoted_list
from ..storage.files import replace_text
from .render.pages import MARK, MARKDOWN_PAGE

WRITTEN = ".written_by_benchmark_report"  # It lists the files of every report that went to the folder.
OTHER_STEM = "report"  # for a page whose own name the user has taken
_LISTED = re.compile(
    r"\]\(([^()/]+)(\.md|\.png|\.csv)\)((?:, \.\w+)*)"
)  # as the Markdown page names an item's files


def claim_files(folder: Path, names: Sequence[str], pages: Sequence[str]) -> dict[str, Path]:
    """Refuse if the user has a file of one of the `names` in the folder. Returns each page's file."""
    folder.mkdir(parents=True, exist_ok=True)
    page_files = {}
    for name in pages:
        file = folder / name
        page_files[name] = file if _is_free_page(file) else file.with_stem(OTHER_STEM)
    written = _written(folder)
    written |= {name for name in names if name.endswith(".html") and _is_free_page(folder / name)}
    foreign = [name for name in names if name not in written and (folder / name).exists()]
    foreign += [file.name for file in page_files.values() if not _is_free_page(file)]
    if foreign:
        raise InputError(
            f"The report would replace {quoted_list(foreign, limit=6)} in {folder}, which it did not write. "
            "Give --out another folder, or move those files."
        )
    # The list comes first, so that a report that is interrupted can be written again.
    kept = {name for name in written if (folder / name).exists()}
    replace_text(folder / WRITTEN, "".join(f"{name}\n" for name in sorted({*kept, *names})))
    return page_files


def _is_free_page(file: Path) -> bool:
    return not file.exists() or not file.stat().st_size or MARK.encode() in file.read_bytes()


def _written(folder: Path) -> set[str]:
    """A clone, and a folder of an earlier release, have no list. Their page names their files."""
    names = set()
    if (folder / WRITTEN).exists():
        names.update((folder / WRITTEN).read_text(encoding="utf-8").splitlines())
    for page in (folder / MARKDOWN_PAGE, (folder / MARKDOWN_PAGE).with_stem(OTHER_STEM)):
        text = page.read_text(encoding="utf-8", errors="replace") if page.is_file() else ""
        if MARK in text:
            for stem, first, others in _LISTED.findall(text):
                names.update(unquote(stem) + suffix for suffix in [first, *others.split(", ")[1:]])
    return names
