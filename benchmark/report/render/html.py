"""What every HTML page shares: its frame, its style, and figures that need no other file."""

import base64
import io
import warnings
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff }
body { max-width: 84rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
body.narrow { max-width: 50rem }
p, li, figcaption { max-width: 64rem }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { margin-top: 2.5rem; font-size: 1.3rem; border-bottom: 1px solid #ddd }
figure { margin: 1rem 0 }
img { max-width: 100% }
a img { max-height: 40rem }
pre { white-space: pre-wrap; background: #f5f5f5; padding: .6rem; font-size: 13px }
summary { cursor: pointer; color: #555 }
.scroll { overflow-x: auto }
table { border-collapse: separate; border-spacing: 0; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .4rem; border-bottom: 1px solid #e4e4e4; text-align: left; overflow-wrap: normal }
th { border-bottom: 2px solid #888; vertical-align: bottom }
td { white-space: nowrap }
td.prose { min-width: 14rem; white-space: normal }
tr > :first-child { position: sticky; left: 0; background: #fff; white-space: normal; min-width: 6rem }
.note, figcaption { color: #555; font-size: 14px; margin: .3rem 0 }
.answer { font-size: 1.15rem; background: #f1f5fa; border-left: 4px solid #37a; padding: .8rem 1rem }
"""


def document(title: str, blocks: Iterable[str], *, mark: str, is_narrow: bool = False) -> str:
    """`blocks` are HTML. By the comment `mark`, a command knows the pages that it wrote."""
    lines = [
        "<!DOCTYPE html>",
        mark,
        '<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f'<title>{escape(title)}</title><link rel="icon" href="data:,"><style>{STYLE}</style></head>',
        '<body class="narrow">' if is_narrow else "<body>",
        element("h1", title),
        *blocks,
        "</body></html>",
    ]
    return "\n".join(lines) + "\n"


def element(tag: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(text)}</{tag}>"


def bullets(texts: Iterable[str]) -> str:
    return "".join(["<ul>", *(element("li", text) for text in texts), "</ul>"])


def folded_away(summary: str, content: str) -> str:
    return f"<details>{element('summary', summary)}{content}</details>"


def drawn(figure: "Figure", description: str) -> str:
    """The figure as an embedded SVG. Its labels stay text, so the browser draws names in any script."""
    import matplotlib as mpl

    stream = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(stream.getvalue()).decode()}"
    width = round(130 * figure.get_figwidth())
    image = f'<img alt="{escape(description)}" width="{width}" src="{source}">'
    return f"<figure>{image}{element('figcaption', description)}</figure>"
