"""A report as sections of paragraphs and tables, and its forms for a terminal and in HTML."""

import html
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from jaxburr.classical.summary.tabular import printable, to_html, to_text

# Columns of text that is not for a terminal of known width.
PAGE_WIDTH = 100


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def __str__(self) -> str:
        return to_text(*self)


class Preformatted(NamedTuple):
    """Lines that are already laid out."""

    text: str


# A string is a paragraph; one that begins with "* " is an item of a list.
Block: TypeAlias = str | Table | Preformatted


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]


def terminal_lines(sections: Sequence[Section], width: int) -> Iterator[tuple[str, bool]]:
    """Each line, and whether it is a title. Only paragraphs wrap: no number is ever cut."""
    for n, section in enumerate(sections):
        if n:
            yield "", False
        yield printable(section.title), True
        for place, block in enumerate(section.blocks):
            if place and not (
                isinstance(block, str) and isinstance(section.blocks[place - 1], str)
            ):
                yield "", False
            if isinstance(block, str):
                lines = textwrap.wrap(
                    printable(block),
                    width - 2,
                    subsequent_indent="  " * block.startswith("* "),
                    break_long_words=False,
                    break_on_hyphens=False,
                )
            else:
                text = str(block) if isinstance(block, Table) else block.text
                lines = list(map(printable, text.split("\n")))
            yield from ((f"  {line}".rstrip(), False) for line in lines)


def html_text(text: str) -> str:
    return html.escape(printable(text))


def html_block(block: Block) -> str:
    if isinstance(block, str):
        if block.startswith("* "):
            return f"<ul><li>{html_text(block[2:])}</li></ul>"
        return f"<p>{html_text(block)}</p>"
    if isinstance(block, Preformatted):
        return "<pre>" + "\n".join(map(html_text, block.text.split("\n"))) + "</pre>"
    return f'<div class="table">{to_html(*block)}</div>'
