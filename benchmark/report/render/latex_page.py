"""The items in a two-column paper, to see how they print."""

from ...storage.text import latex_text
from .item import Section
from .latex import COLUMN_WIDTH, FONT
from .pages import INTRODUCTION, MARK


def latex_page(sections: list[Section], heading: str) -> str:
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
        if item is None or section.is_summary:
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
