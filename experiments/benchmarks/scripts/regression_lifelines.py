"""What `jaxburr fit FILE --covariates FORMULA` prints of the MLE, as a lifelines script."""

import sys

import pandas as pd
from lifelines import WeibullAFTFitter

frame = pd.read_csv(sys.argv[1])
fit = WeibullAFTFitter().fit(frame, "time", "status", formula=sys.argv[2])
fit.print_summary()
print(fit.predict_median(frame.median().to_frame().T))
print(fit.log_likelihood_)
