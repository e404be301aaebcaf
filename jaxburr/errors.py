"""Result codes, errors and warnings. This module does not import JAX."""

import enum


class Status(enum.IntEnum):
    """How a computation ended. The numbers are stored with studies and never change."""

    OK = 0
    NO_MAXIMUM = 1
    DIVERGENT = 2
    NOT_CONVERGED = 3
    INACCURATE = 4
    INVALID_INPUT = 5
    UNDEFINED = 6
    APPROXIMATION_FAILED = 7

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        return _MESSAGES[self]

    def __str__(self) -> str:
        return self.name


_MESSAGES = {
    Status.OK: "The result is valid: use it.",
    Status.NO_MAXIMUM: (
        "No maximum exists inside the parameter space: use a posterior with a proper prior, "
        "fix a parameter, or choose another family."
    ),
    Status.DIVERGENT: (
        "The quantity is infinite or the posterior is improper: use the posterior median "
        "(losses.Absolute()), a milder loss, or a proper prior with lighter tails."
    ),
    Status.NOT_CONVERGED: (
        "The search did not converge, and there may be nothing to find: rescale the times, "
        "fix a parameter, or use a more informative prior."
    ),
    Status.INACCURATE: (
        "The result is not accurate enough. If a family's formula loses digits, write the small "
        "tail directly, with jnp.log1p and jnp.expm1. For quadrature, use a smooth functional or a "
        "more informative prior. For a sample, ask for more draws, or use method='nuts'."
    ),
    Status.INVALID_INPUT: (
        "The data, a hyperparameter or an argument is invalid: repeat the call outside jit and "
        "vmap to see which."
    ),
    Status.UNDEFINED: (
        "The functional or the loss is not a number where the posterior has mass: check it, and "
        "use losses that take a logarithm or a power on positive quantities only."
    ),
    Status.APPROXIMATION_FAILED: (
        "The approximation breaks down for this posterior and loss: use method='auto'."
    ),
}


class DataError(ValueError):
    """Bad input. `position` is the index of the offending value, where there is one."""

    def __init__(self, problem: str, position: int | None = None) -> None:
        super().__init__(problem, position)
        self.problem = problem
        self.position = position

    def __str__(self) -> str:
        return self.problem if self.position is None else f"index {self.position}: {self.problem}"


class EstimationError(RuntimeError):
    """A computation that has no answer, or did not find it. `status` says which."""

    def __init__(self, status: Status, detail: str = "") -> None:
        super().__init__(status, detail)
        self.status = Status(status)
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.status.name}: {self.detail} {self.status.message}".replace("  ", " ")


class EstimationWarning(UserWarning):
    """A number was returned, but should not be taken at face value."""
