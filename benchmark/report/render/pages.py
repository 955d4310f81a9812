"""The whole report on one page: Markdown for GitHub, HTML that needs no other file, and LaTeX."""

import base64
from html import escape
from pathlib import Path
from urllib.parse import quote

from ...storage.text import latex_text, markdown_text
from .item import Section
from .latex import COLUMN_WIDTH, FONT

MARKDOWN_PAGE = "README.md"
HTML_PAGE = "index.html"
LATEX_PAGE = "two_column.tex"
MARK = "<!-- Written by 'benchmark report'. -->"
TITLE = "DeepBlip and its baselines: results"
INTRODUCTION = (
    "Each item names its results, its data and its seeds. On ICU data the treatments and the outcome are "
    "simulated, and the vitals are MIMIC-III's only where an item says so."
)
_MISSING = "Items without results"
_SUMMARIES = "Every suite's scores and times"
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff }
body { max-width: 84rem; margin: 2rem auto; padding: 0 1rem }
p, figcaption, nav { max-width: 64rem }
nav ul { columns: 22rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd }
figure { margin: 1rem 0 }
img { max-width: 100%; max-height: 40rem }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .4rem; border-bottom: 1px solid #e4e4e4; text-align: left }
th { border-bottom: 2px solid #888; vertical-align: bottom }
td.prose { min-width: 14rem }
.note, figcaption { color: #555; font-size: 13px; margin: .3rem 0 }
"""


def markdown_page(sections: list[Section], heading: str) -> str:
    blocks = [
        MARK,
        f"# {markdown_text(heading)}",
        f"{INTRODUCTION} `benchmark report`, which `make paper-figures` calls, writes this page. Beside it, "
        f"it writes the LaTeX, PDF and CSV files that are named below, and `{HTML_PAGE}`, which holds "
        "everything in one file.",
    ]
    listed = []
    missing = []
    for section in sections:
        item = section.item
        title = markdown_text(section.title)
        if item is None:
            missing.append(f"- {title}. Missing: {markdown_text(section.need)}")
            continue
        address = quote(section.stem)
        first, *others = item.suffixes  # only the first file is kept in the repository, so only it is linked
        files = ", ".join([f"[{markdown_text(section.stem)}{first}]({address}{first})", *others])
        if section.only_listed:
            listed.append(f"- {title}: {files}")
            continue
        blocks.append(f"## {title}")
        if item.figure:
            blocks += [f"![{title}]({address}.png)", markdown_text(str(item.figure.get_label()))]
        blocks += [table.markdown().strip() for table in item.tables]
        blocks.append(f"Files: {files}")
    blocks += [f"## {_SUMMARIES}", "\n".join(listed)]
    if missing:
        blocks += [f"## {_MISSING}", "\n".join(missing)]
    return "\n\n".join(blocks) + "\n"


def html_page(sections: list[Section], heading: str, folder: Path) -> str:
    """`folder` holds the figures' files."""
    links = []
    blocks = []
    listed = []
    missing = []
    for section in sections:
        item = section.item
        title = escape(section.title)
        if item is None:
            missing.append(f"<p>{title}. Missing: {escape(section.need)}</p>")
            continue
        content = []
        if item.figure:
            image = base64.b64encode((folder / f"{section.stem}.png").read_bytes()).decode()
            caption = f"<figcaption>{escape(str(item.figure.get_label()))}</figcaption>"
            content.append(
                f'<figure><img alt="{title}" src="data:image/png;base64,{image}">{caption}</figure>'
            )
        content += [table.html() for table in item.tables]
        if section.only_listed:
            listed += [f"<details><summary>{title}</summary>", *content, "</details>"]
        else:
            anchor = escape(section.stem)
            links.append(f'<li><a href="#{anchor}">{title}</a></li>')
            blocks += [f'<h2 id="{anchor}">{title}</h2>', *content]
    lines = [
        "<!DOCTYPE html>",
        MARK,
        '<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>{escape(heading)}</title><style>{STYLE}</style></head><body>",
        f"<h1>{escape(heading)}</h1><p>{escape(INTRODUCTION)}</p>",
        "<nav><ul>",
        *links,
        "</ul></nav>",
        *blocks,
        f"<h2>{escape(_SUMMARIES)}</h2>",
        *listed,
    ]
    if missing:
        lines += [f"<h2>{_MISSING}</h2>", *missing]
    lines.append("</body></html>")
    return "\n".join(lines) + "\n"


def latex_page(sections: list[Section], heading: str) -> str:
    """A two-column paper of the items' own files, to see how they print."""
    lines = [
        f"% {MARK}",
        r"\documentclass[twocolumn]{article}",
        r"\usepackage{booktabs,graphicx}",
        r"\extrafloats{1000}\maxdeadcycles=10000",  # LaTeX's own limits assume text between the floats
        r"\renewcommand{\topfraction}{0.95}\renewcommand{\textfraction}{0.05}",
        r"\begin{document}",
        rf"\section*{{\raggedright {latex_text(heading)}}}",
        INTRODUCTION,
        r"\suppressfloats[t]",
    ]
    for section in sections:
        item = section.item
        if item is None or section.only_listed:
            continue
        if item.figure:
            points = 72 * item.figure.get_figwidth()
            environment = "figure*" if points > 1.1 * COLUMN_WIDTH else "figure"
            caption = latex_text(str(item.figure.get_label()))
            size = r"width=\linewidth,height=0.6\textheight,keepaspectratio"
            lines += [
                rf"\begin{{{environment}}}[tp]\centering\includegraphics[{size}]{{{section.stem}.pdf}}",
                rf"\caption[]{{{FONT} {caption}}}\label{{fig:{section.stem}}}\end{{{environment}}}",
            ]
        if item.tables:
            lines.append(rf"\input{{{section.stem}.tex}}")
    lines.append(r"\end{document}")
    return "\n".join(lines) + "\n"
