"""A report as one HTML page that needs no other file, and runs no script."""

import base64
from collections.abc import Sequence

from jaxburr import __version__
from jaxburr.classical.summary.document import Section, html_block, html_text
from jaxburr.reporting.pictures import Picture

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem }
h2 { font-size: 1.15rem; margin: 1.8rem 0 .5rem; border-bottom: 1px solid #ddd }
p, ul { margin: .3rem 0 }
li { background: #fff4e0; padding: .2rem .5rem }
.table, pre { overflow-x: auto; margin: .7rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; white-space: nowrap }
th { border-bottom: 1px solid #888 }
tbody tr:nth-child(even) { background: #f4f6f8 }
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
    body = [f"<h1>{html_text(title)}</h1>"]
    for section in sections:
        body += [f"<h2>{html_text(section.title)}</h2>", *map(html_block, section.blocks)]
    if pictures:
        body += ["<h2>Plots</h2>", '<div class="pictures">', *map(_picture, pictures), "</div>"]
        body += map(html_block, notes)
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{html_text(title)}</title>",
        f"<style>{_STYLE}</style>",
        "</head>",
        "<body>",
        *body,
        f"<footer>Made by jaxburr {__version__}.</footer>",
        "</body>",
        "</html>",
    ]
    return "\n".join(lines) + "\n"


def _picture(picture: Picture) -> str:
    caption, image = html_text(picture.caption), ""
    if picture.svg is not None:
        source = f"data:image/svg+xml;base64,{base64.b64encode(picture.svg).decode()}"
        image = f'<img alt="{caption}" src="{source}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
