"""How well a sample stands for its posterior."""

from jaxburr.compiling.record import Record, static
from jaxburr.compiling.types import Integer, Real


class Diagnostics(Record):
    """Made by `Posterior.diagnostics`. What a method does not have is None.

    `draws` counts the points or the draws of all chains, and `ess` is the number of independent
    draws that they are worth, by parameter. NUTS has `r_hat` by parameter, which should be below
    1.01, and `divergences`, which should be 0. Importance sampling has the `pareto_k` of its
    weights, which should be below 0.7 unless they are nearly even.
    """

    draws: int = static()
    ess: dict[str, Real]
    log_evidence_error: Real
    r_hat: dict[str, Real] | None = None
    divergences: Integer | None = None
    pareto_k: Real | None = None

    def describe(self) -> str:
        """The worst of each figure, in words."""
        least = min(map(float, self.ess.values()))
        parts = [f"{self.draws:,} draws", f"effective sample size {least:,.0f}"]
        if self.r_hat is not None:
            parts[-1] += " or more"
            parts.append(f"R-hat at most {max(map(float, self.r_hat.values())):.3f}")
        if self.divergences is not None:
            parts.append(f"{int(self.divergences):,} divergent")
        if self.pareto_k is not None:
            parts.append(f"Pareto k {float(self.pareto_k):.2f}")
        return ", ".join(parts)
