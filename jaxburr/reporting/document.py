"""A report as sections of paragraphs and tables, and its form for a terminal."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from jaxburr.study.summary.tabular import printable, to_text


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


class Preformatted(NamedTuple):
    """Lines that are already laid out."""

    text: str


class Section(NamedTuple):
    """A block that is a string is a paragraph."""

    title: str
    blocks: Sequence[str | Table | Preformatted]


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
                    printable(block), width - 2, break_long_words=False, break_on_hyphens=False
                )
            else:
                text = to_text(*block) if isinstance(block, Table) else block.text
                lines = list(map(printable, text.split("\n")))
            yield from ((f"  {line}".rstrip(), False) for line in lines)
