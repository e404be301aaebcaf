"""Kim (2006): Burr XII with c known, general progressive censoring, bounds on the MLE."""

import jax
import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import cumulative_simpson

import jaxburr as jb
from experiments.papers.verdicts import OUTPUT, Known, Table, finish
from jaxburr.losses import Linex

TIMES = [0.2636, 0.2999, 0.3050, 0.3295, 0.3341, 0.5354, 0.5466]
REMOVED = [0, 3, 0, 3, 0, 0, 5]
FIXED = {"c": 2.0}

SAMPLE = Known("the printed sample is not quite the one used: its MLE is 2.78569", 2e-3)
HPD = Known("a misprint: the paper's text has 1.7490", 2e-3, 1.7490)
RELIABILITY = Known("at a = 0.01 LINEX must be near the posterior mean, 0.5303", 2e-4, 0.5303)
HAZARD = Known("h(0.5) is 0.8 k, and 0.8 times the printed mean of k is 2.3172", 2e-3, 2.3172)


def figure(post, ends):
    """Draw the posterior density and distribution function of k, and check them."""
    k = np.linspace(0.2, 9.0, 881)
    # log_density is that of ln k.
    heights = jax.jit(jax.vmap(lambda u: post.log_density({"k": u})))(np.log(k))
    density = np.exp(np.asarray(heights) - float(post.log_evidence)) / k
    cdf = cumulative_simpson(density, x=k, initial=0.0)

    drawing = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = drawing.subplots(1, 2)
    left.plot(k, density)
    inside = np.linspace(float(ends.lower), float(ends.upper), 200)
    left.fill_between(inside, np.interp(inside, k, density), alpha=0.2, label="90% HPD interval")
    left.legend(frameon=False)
    right.plot(k, cdf)
    left.set(xlabel="k", ylabel="posterior density", xlim=(0, 7), ylim=(0, None))
    right.set(xlabel="k", ylabel="posterior distribution function", xlim=(0, 7), ylim=(0, 1.02))
    OUTPUT.mkdir(exist_ok=True)
    drawing.savefig(OUTPUT / "kim_progressive.png", dpi=130)

    table = Table("Figure 1: the posterior of k (kim_progressive.png), against the paper's text")
    table.claim("the density integrates to 1", abs(cdf[-1] - 1) < 1e-6)
    table.claim("it has one peak", np.count_nonzero(np.diff(np.diff(density) > 0)) == 1)
    skewed = float(post.estimate("k")) > float(post.quantile("k", 0.5)) > post.mode.k
    table.claim("mean > median > mode", skewed)
    mass = np.diff(np.interp([1.748977, 4.012280], k, cdf))[0]
    table.compare("mass in the printed HPD interval", "0.900", mass)
    return table


def tables():
    data = jb.data.progressive(TIMES, REMOVED, unobserved=1)
    fit, bounds = jb.mle(jb.Burr12, data, FIXED), jb.mle_bounds(jb.Burr12, data, FIXED)
    post = jb.posterior(jb.Burr12, data, {"k": jb.priors.Gamma(9.0, 3.0)}, FIXED)
    equal, hpd = post.interval("k", 0.9), post.interval("k", 0.9, kind="hpd")

    theorem = Table("Theorem 1 on the sample of Table 1: bounds on the MLE")
    theorem.compare("lower bound", "2.787469", bounds.lower, known=SAMPLE)
    theorem.compare("upper bound", "2.787582", bounds.upper, known=SAMPLE)
    theorem.compare("false position", "2.787499", bounds.estimate, known=SAMPLE)
    # A difference of two rounded figures is good to one digit fewer.
    theorem.compare("upper less lower", "0.00011", bounds.upper - bounds.lower)
    theorem.claim("the MLE lies between the bounds", bounds.lower < fit.dist.k < bounds.upper)

    second = Table("Table 2: the MLE, and the posterior of k with its 90% intervals")
    for label, printed, value in [
        ("MLE", "2.7875", fit.dist.k),
        ("mean", "2.8962", post.estimate("k")),
        ("median", "2.8395", post.quantile("k", 0.5)),
        ("mode", "2.7258", post.mode.k),
        ("equal-tailed, lower", "1.8453", equal.lower),
        ("equal-tailed, upper", "4.1402", equal.upper),
        ("equal-tailed, width", "2.2949", equal.upper - equal.lower),
        ("HPD, upper", "4.0123", hpd.upper),
    ]:
        second.compare(label, printed, value, known=SAMPLE)
    second.compare("HPD, lower", "1.7590", hpd.lower, known=HPD)
    width = Known(HPD.why, 2e-3, 4.0123 - 1.7490)
    second.compare("HPD, width", "2.2533", hpd.upper - hpd.lower, known=width)

    third = Table("Table 3: LINEX estimates of k")
    for a, printed in [(1.0, "2.674289"), (0.01, "2.89361"), (-1.0, "3.175091")]:
        third.compare(f"a={a}", printed, post.estimate("k", Linex(a)), known=SAMPLE)

    fourth = Table("Table 4: k, R(0.5) and h(0.5); the LINEX column is for a = 0.01")
    for name, phi, row, misprints in [
        ("k", "k", "2.787499 2.896455 2.89360", {}),
        ("R", jb.Reliability(0.5), "0.536863 0.530319 0.56498", {"LINEX": RELIABILITY}),
        ("h", jb.Hazard(0.5), "2.230 2.306924 2.31534", {"squared error": HAZARD}),
    ]:
        found = {"MLE": fit.estimate(phi), "squared error": post.estimate(phi)}
        found["LINEX"] = post.estimate(phi, Linex(0.01))
        for (label, value), printed in zip(found.items(), row.split(), strict=True):
            fourth.compare(f"{name} {label}", printed, value, known=misprints.get(label, SAMPLE))
    return [theorem, second, third, fourth, figure(post, hpd)]


if __name__ == "__main__":
    finish(tables())
