"""The whole report on one page: Markdown for GitHub, HTML that needs no other file, and LaTeX."""

import base64
from html import escape
from pathlib import Path
from urllib.parse import quote

from ..storage.text import latex_text, markdown_text
from .item import Section
from .latex import COLUMN, FONT

MARKDOWN_PAGE, HTML_PAGE, LATEX_PAGE = "README.md", "index.html", "two_column.tex"
MARK = "<!-- Written by 'benchmark report'. -->"
TITLE = "DeepBlip and its baselines: results"
INTRODUCTION = (
    "Each item names its results, its data and its seeds. On ICU data the treatments and the outcome are "
    "simulated, and the vitals are MIMIC-III's only where an item says so."
)
_MISSING = "Items without results"
SUMMARIES = "Every suite's scores and times"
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


def markdown_page(sections: list[Section], heading: str = TITLE) -> str:
    blocks = [
        MARK,
        f"# {markdown_text(heading)}",
        f"{INTRODUCTION} `benchmark report`, which `make paper-figures` calls, writes this page. Beside it, "
        f"it writes the LaTeX, PDF and CSV files that are named below, and `{HTML_PAGE}`, which holds "
        "everything in one file.",
    ]
    listed, missing = [], []
    for section in sections:
        title, item, stem = markdown_text(section.title), section.item, quote(section.stem)
        if item is None:
            missing.append(f"- {title}. Missing: {markdown_text(section.need)}")
            continue
        first, *others = item.suffixes  # only the first is kept in the repository
        files = ", ".join([f"[{markdown_text(section.stem)}{first}]({stem}{first})", *others])
        if section.listed:
            listed.append(f"- {title}: {files}")
            continue
        figure = (
            [f"![{title}]({stem}.png)", markdown_text(str(item.figure.get_label()))] if item.figure else []
        )
        blocks += [
            f"## {title}",
            *figure,
            *(table.markdown().strip() for table in item.tables),
            f"Files: {files}",
        ]
    blocks += [f"## {SUMMARIES}", "\n".join(listed), *[f"## {_MISSING}", "\n".join(missing)] * bool(missing)]
    return "\n\n".join(blocks) + "\n"


def html_page(sections: list[Section], folder: Path, heading: str = TITLE) -> str:
    """`folder` holds the figures' files."""
    links, blocks, listed, missing = [], [], [], []
    for section in sections:
        title, item, stem = escape(section.title), section.item, escape(section.stem)
        if item is None:
            missing.append(f"<p>{title}. Missing: {escape(section.need)}</p>")
            continue
        content = [table.html() for table in item.tables]
        if item.figure:
            image = base64.b64encode((folder / f"{section.stem}.png").read_bytes()).decode()
            caption = f"<figcaption>{escape(str(item.figure.get_label()))}</figcaption>"
            content.insert(
                0, f'<figure><img alt="{title}" src="data:image/png;base64,{image}">{caption}</figure>'
            )
        if section.listed:
            listed += [f"<details><summary>{title}</summary>", *content, "</details>"]
        else:
            links.append(f'<li><a href="#{stem}">{title}</a></li>')
            blocks += [f'<h2 id="{stem}">{title}</h2>', *content]
    lines = [
        "<!DOCTYPE html>",
        MARK,
        '<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>{escape(heading)}</title><style>{STYLE}</style></head><body>",
        f"<h1>{escape(heading)}</h1><p>{escape(INTRODUCTION)}</p>",
        *("<nav><ul>", *links, "</ul></nav>", *blocks, f"<h2>{escape(SUMMARIES)}</h2>", *listed),
        *[f"<h2>{_MISSING}</h2>", *missing] * bool(missing),
        "</body></html>",
    ]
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
    for stem, _, _, item, listed in sections:
        if item and item.figure and not listed:
            kind = "figure*" if 72 * item.figure.get_figwidth() > 1.1 * COLUMN else "figure"
            caption = latex_text(str(item.figure.get_label()))
            size = r"width=\linewidth,height=0.6\textheight,keepaspectratio"
            lines += [
                rf"\begin{{{kind}}}[tp]\centering\includegraphics[{size}]{{{stem}.pdf}}",
                rf"\caption[]{{{FONT} {caption}}}\label{{fig:{stem}}}\end{{{kind}}}",
            ]
        if item and item.tables and not listed:
            lines.append(rf"\input{{{stem}.tex}}")
    return "\n".join([*lines, r"\end{document}"]) + "\n"
