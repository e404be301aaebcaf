"""What the results of planning share."""

from typing import Any, ClassVar

from jaxburr.classical.summary.display import Tabular
from jaxburr.classical.summary.document import PAGE_WIDTH, Block, Section, terminal_lines

_FEW = 20


class Planned(Tabular):
    """A result that prints as a short report."""

    title: ClassVar[str]

    def to_dict(self) -> dict[str, Any]:
        """Its figures as plain values, as `jaxburr plan --json` writes them."""
        raise NotImplementedError

    def __repr__(self) -> str:
        sections = [Section(self.title, self.layout())]
        return "\n".join(line for line, _ in terminal_lines(sections, PAGE_WIDTH))


def few_failures(expected: float) -> list[Block]:
    """A caution, where a large-sample variance is likely to be too small."""
    if expected >= _FEW:
        return []
    return [
        f"With {expected:.3g} expected failures, a large-sample variance is rough: check the plan "
        "with a study."
    ]
