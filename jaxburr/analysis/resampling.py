"""Which data the bootstrap of the Kolmogorov-Smirnov test can take."""

from jaxburr.classical.bootstrap.designs import check_repeatable, is_inspected
from jaxburr.errors import DataError
from jaxburr.model.data import Data

_TEST, _ADVICE = "the Kolmogorov-Smirnov test", "compare families by AIC or evidence"


def check_resamplable(data: Data) -> None:
    if data.is_records:
        raise DataError(
            f"{_TEST} does not apply to records, which have no empirical distribution: {_ADVICE}"
        )
    if not (data.n_failures or is_inspected(data)):
        raise DataError(f"{_TEST} needs at least one failure")
    check_repeatable(data, _TEST, _ADVICE)
