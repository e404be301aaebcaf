"""Kim (2006): Burr XII with c known, general progressive censoring, bounds on the MLE."""

import jax
import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import cumulative_simpson

import jaxburr as jb
from experiments.papers import pins
from experiments.papers.independent import burr_progressive
from experiments.papers.verdicts import OUTPUT, Known, Table, finish
from jaxburr.losses import Linex

TIMES = [0.2636, 0.2999, 0.3050, 0.3295, 0.3341, 0.5354, 0.5466]
REMOVED = [0, 3, 0, 3, 0, 0, 5]
FIXED, PRIOR = {"c": 2.0}, (9.0, 3.0)

SAMPLE = Known("the printed sample is not quite the one used: its MLE is 2.78569", 2e-3)
HPD = Known("a misprint: the paper's text has 1.7490", 2e-3, 1.7490)
RELIABILITY = Known("at a = 0.01 LINEX must be near the posterior mean, 0.5303", 2e-4, 0.5303)
HAZARD = Known("h(0.5) is 0.8 k, and 0.8 times the printed mean of k is 2.3172", 2e-3, 2.3172)


def figure(post, ends, other):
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
    printed = 1.748977, 4.012280
    mass = np.diff(np.interp(printed, k, cdf))[0]
    # Straight lines between points 0.01 apart are good to 4e-6 at each end.
    pin = pins.Pin(other.mass(*printed), 1e-5)
    table.compare("mass in the printed HPD interval", "0.900", mass, pin)
    return table


def compare(table, label, printed, value, independent, known=SAMPLE):
    table.compare(label, printed, value, pins.exact(independent), known)


def theorem(data, fit, sample):
    bounds, (lower, upper, between) = jb.mle_bounds(jb.Burr12, data, FIXED), sample.bounds()
    table = Table("Theorem 1 on the sample of Table 1: bounds on the MLE")
    compare(table, "lower bound", "2.787469", bounds.lower, lower)
    compare(table, "upper bound", "2.787582", bounds.upper, upper)
    compare(table, "false position", "2.787499", bounds.estimate, between)
    # A difference of two rounded figures is good to one digit fewer.
    compare(table, "upper less lower", "0.00011", bounds.upper - bounds.lower, upper - lower, None)
    table.claim("the MLE lies between the bounds", bounds.lower < fit.dist.k < bounds.upper)
    return table


def tables():
    data = jb.data.progressive(TIMES, REMOVED, unobserved=1)
    fit = jb.mle(jb.Burr12, data, FIXED)
    post = jb.posterior(jb.Burr12, data, {"k": jb.priors.Gamma(*PRIOR)}, FIXED)
    equal, hpd = post.interval("k", 0.9), post.interval("k", 0.9, kind="hpd")
    sample = burr_progressive.Sample(TIMES, REMOVED, 1, FIXED["c"])
    other = burr_progressive.Posterior(sample, *PRIOR)
    low, median, high = map(other.quantile, (0.05, 0.5, 0.95))
    left, right = other.hpd(0.9)
    width = Known(HPD.why, 2e-3, 4.0123 - 1.7490)

    second = Table("Table 2: the MLE, and the posterior of k with its 90% intervals")
    for row in [
        ("MLE", "2.7875", fit.dist.k, sample.mle()),
        ("mean", "2.8962", post.estimate("k"), other.mean(lambda k: k)),
        ("median", "2.8395", post.quantile("k", 0.5), median),
        ("mode", "2.7258", post.mode.k, other.mode),
        ("equal-tailed, lower", "1.8453", equal.lower, low),
        ("equal-tailed, upper", "4.1402", equal.upper, high),
        ("equal-tailed, width", "2.2949", equal.upper - equal.lower, high - low),
        ("HPD, upper", "4.0123", hpd.upper, right),
        ("HPD, lower", "1.7590", hpd.lower, left, HPD),
        ("HPD, width", "2.2533", hpd.upper - hpd.lower, right - left, width),
    ]:
        compare(second, *row)

    third = Table("Table 3: LINEX estimates of k")
    for a, printed in [(1.0, "2.674289"), (0.01, "2.89361"), (-1.0, "3.175091")]:
        compare(third, f"a={a}", printed, post.estimate("k", Linex(a)), other.linex(lambda k: k, a))

    fourth = Table("Table 4: k, R(0.5) and h(0.5); the LINEX column is for a = 0.01")
    misprints = {"R LINEX": RELIABILITY, "h squared error": HAZARD}
    for name, phi, of_k, row in [
        ("k", "k", lambda k: k, "2.787499 2.896455 2.89360"),
        ("R", jb.Reliability(0.5), lambda k: 1.25**-k, "0.536863 0.530319 0.56498"),
        ("h", jb.Hazard(0.5), lambda k: 0.8 * k, "2.230 2.306924 2.31534"),
    ]:
        found = {
            f"{name} MLE": (fit.estimate(phi), of_k(sample.mle())),
            f"{name} squared error": (post.estimate(phi), other.mean(of_k)),
            f"{name} LINEX": (post.estimate(phi, Linex(0.01)), other.linex(of_k, 0.01)),
        }
        for (label, values), printed in zip(found.items(), row.split(), strict=True):
            compare(fourth, label, printed, *values, misprints.get(label, SAMPLE))
    return [theorem(data, fit, sample), second, third, fourth, figure(post, hpd, other)]


if __name__ == "__main__":
    finish(tables())
