"""Tables and plots as one HTML page that needs no other file."""

from __future__ import annotations

import io
from base64 import b64encode
from collections.abc import Sequence
from html import escape

import matplotlib
from matplotlib.figure import Figure

from driveagent.training.text_tables import TextTable

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 68rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2, figcaption { font-size: 1.05rem; font-weight: 600; margin: 1.8rem 0 .4rem }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); gap: 0 2rem }
figure { margin: 0 } img { width: 100% }
.verdict { font-size: 1.2rem; font-weight: 600 } .note { color: #4a5565; margin: 0 0 .4rem; max-width: 46rem }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { text-align: right; padding: .25rem .9rem; border-bottom: 1px solid #dde2e8 }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
"""


def page(title: str, parts: Sequence[str]) -> str:
    """A whole HTML page with this title, from parts that are HTML already."""
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    body = "\n".join([f"<h1>{escape(title)}</h1>", *parts])
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def table_html(table: TextTable) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    header, *rows = table.rows
    body = row(header, "th") + "".join(row(cells, "td") for cells in rows)
    note = f'<p class="note">{escape(table.note)}</p>' if table.note else ""
    return f'<h2>{escape(table.title)}</h2>{note}<div class="scroll"><table>{body}</table></div>'


def figure_html(title: str, figure: Figure) -> str:
    """A plot as an HTML figure, with the SVG embedded."""
    image = io.BytesIO()
    # Without the salt and with a date, each run would give other bytes.
    with matplotlib.rc_context({"svg.hashsalt": title}):
        figure.savefig(image, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{b64encode(image.getvalue()).decode()}"
    return (
        f'<figure><figcaption>{escape(title)}</figcaption><img alt="{escape(title)}" src="{source}"></figure>'
    )
