"""The roles given out so far, and the columns that are left."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from jaxburr.io.tables.log import Log
from jaxburr.io.tables.options import PURPOSES, Choice, Options, advise
from jaxburr.io.tables.roles.profile import Profile, numbered
from jaxburr.io.tables.values import codes


@dataclass
class Cast:
    """`spoken_for` holds the columns that a model uses, that choose rows, or that were asked about.

    `doubted` holds the roles that wait for an answer, and `ends` the columns named by `as_of`.
    """

    columns: list[Profile]
    options: Options
    log: Log
    roles: dict[str, Profile] = field(default_factory=dict)
    spoken_for: set[Profile] = field(default_factory=set)
    doubted: set[str] = field(default_factory=set)
    modes: Profile | None = None
    ends: dict[str, Profile] = field(default_factory=dict)

    def unused(self) -> list[Profile]:
        used = {*self.roles.values(), *self.ends.values()}
        return [column for column in self.columns if column not in used]

    def free(self) -> list[Profile]:
        return [column for column in self.unused() if column not in self.spoken_for]

    def is_open(self, role: str) -> bool:
        """Whether a role is still to be filled, and the options allow it."""
        named, declined = self.options.named, self.options.declined
        if role in self.roles or role in self.doubted or declined(role):
            return False
        if role in ("status", "censored"):
            is_told = "status" in named or "censored" in named or declined("status")
            return not is_told and "status" not in self.doubted
        if role == "time":
            return not {"lower", "upper", "start", "end"} & set(named)
        return role not in ("lower", "upper") or not {"time", "start", "end"} & set(named)

    @property
    def status(self) -> Profile | None:
        return self.roles.get("status") or self.roles.get("censored")

    @property
    def true_means(self) -> int | None:
        """The state that the code 1 stands for, if the column's name or an option tells."""
        for role, state in (("status", codes.FAILED), ("censored", codes.RIGHT)):
            column = self.roles.get(role)
            if column and (role in self.options.named or role == column.kind or column.name == "E"):
                return None if codes.contradicts(column.name, state) else state
        return None

    def ask(
        self, doubt: str, choices: Sequence[Choice], role: str, *columns: Profile | None
    ) -> None:
        """Ask about a role, and about these columns only this once."""
        self.log.ask(f"{doubt} {advise(choices)}".rstrip())
        self.doubted.add(role)
        self.spoken_for.update(filter(None, columns))

    def choose(self, role: str, found: Sequence[Profile], more: Sequence[Choice] = ()) -> None:
        """Give a role to the only candidate, or ask which has it and go on with the first."""
        if len(found) > 1:
            doubt = f"several columns could hold the {PURPOSES[role]}: {numbered(found)}."
            choices = [(f"it is {c.label}", {f"{role}_column": c.key}) for c in found[:4]]
            self.ask(doubt, [*choices, *more], role, *(c for c in found if c.kind == role))
        if found:
            self.roles[role] = found[0]
