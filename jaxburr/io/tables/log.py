"""What the reader has to tell: its decisions, its doubts, and the questions that stop it."""

from dataclasses import dataclass, field

from jaxburr.errors import DataError


@dataclass(frozen=True)
class Log:
    """Whoever asks a question goes on with a guess, so that one error can ask them all."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)

    def ask(self, question: str) -> None:
        self.questions.append(question)

    def settle(self) -> None:
        """Raise the questions, if there are any."""
        if len(self.questions) == 1:
            raise DataError(self.questions[0]) from None
        if self.questions:
            items = "".join(f"\n{i}. {text}" for i, text in enumerate(self.questions, 1))
            raise DataError(f"{len(self.questions)} things need settling.{items}") from None
