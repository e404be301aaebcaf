"""Kim's Table 4.3, one study a cell: the mean and the MSE of four estimators of R(0.7)."""

import jaxburr as jb

truth = jb.Burr12(4.9195, 7.6922)
prior = jb.priors.AlHussainiJaheen(6, 3, 5, 7)
estimators = {
    "mle": jb.MLE(),
    "squared": jb.Bayes(prior, jb.losses.SquaredError(), "tierney_kadane"),
    "linex": jb.Bayes(prior, jb.losses.Linex(1), "tierney_kadane"),
    "squarex": jb.Bayes(prior, jb.losses.Squarex(1, 1), "tierney_kadane"),
}

for n, r in [(20, 15), (20, 20), (50, 40), (50, 50), (100, 80), (100, 100)]:
    study = jb.Study(truth, jb.schemes.Type2(n, r), {"R": jb.Reliability(0.7)}, estimators)
    for row in study.run(500, seed=0).summary().rows():
        print(n, r, row["estimator"], row["mean"], row["mse"])
