"""A report as one HTML page that needs no other file, and runs no script."""

import base64
import html
from collections.abc import Sequence
from typing import Any

from jaxburr import __version__
from jaxburr.reporting.document import Preformatted, Section, Table
from jaxburr.reporting.pictures import Picture
from jaxburr.study.summary.tabular import Figure, printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem }
h2 { font-size: 1.15rem; margin: 1.8rem 0 .5rem; border-bottom: 1px solid #ddd }
p { margin: .3rem 0 }
.table, pre { overflow-x: auto; margin: .7rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; text-align: left; white-space: nowrap }
th { border-bottom: 1px solid #888 }
tbody tr:nth-child(even) { background: #f4f6f8 }
.number { text-align: right }
.pictures { display: grid; gap: 1.2rem;
  grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)) }
figure { margin: 0; break-inside: avoid }
img { width: 100% }
figcaption, footer { color: #555; font-size: .9rem }
footer { margin-top: 2rem }
"""


def page(
    title: str, sections: Sequence[Section], pictures: Sequence[Picture], notes: Sequence[str]
) -> str:
    """`notes` are about the pictures."""
    body = [f"<h1>{_text(title)}</h1>"]
    for section in sections:
        body += [f"<h2>{_text(section.title)}</h2>", *map(_block, section.blocks)]
    if pictures:
        body += ["<h2>Plots</h2>", '<div class="pictures">', *map(_picture, pictures), "</div>"]
        body += map(_block, notes)
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{_text(title)}</title>",
        f"<style>{_STYLE}</style>",
        "</head>",
        "<body>",
        *body,
        f"<footer>Made by jaxburr {__version__}.</footer>",
        "</body>",
        "</html>",
    ]
    return "\n".join(lines) + "\n"


def _text(value: Any) -> str:
    return "" if value is None else html.escape(printable(str(value)))


def _block(block: str | Table | Preformatted) -> str:
    if isinstance(block, str):
        return f"<p>{_text(block)}</p>"
    if isinstance(block, Preformatted):
        return "<pre>" + "\n".join(map(_text, block.text.split("\n"))) + "</pre>"
    columns = zip(*block.rows, strict=True)
    styles = [' class="number"' * all(isinstance(x, Figure) for x in column) for column in columns]

    def row(tag: str, cells: Sequence[Any]) -> str:
        pairs = zip(styles, cells, strict=True)
        return "<tr>" + "".join(f"<{tag}{s}>{_text(x)}</{tag}>" for s, x in pairs) + "</tr>\n"

    head, body = row("th", block.header), "".join(row("td", cells) for cells in block.rows)
    return f'<div class="table"><table>\n<thead>{head}</thead><tbody>\n{body}</tbody></table></div>'


def _picture(picture: Picture) -> str:
    caption, image = _text(picture.caption), ""
    if picture.svg is not None:
        source = f"data:image/svg+xml;base64,{base64.b64encode(picture.svg).decode()}"
        image = f'<img alt="{caption}" src="{source}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
