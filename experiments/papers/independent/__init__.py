"""Each paper's computations over again, in NumPy and SciPy alone, to pin jaxburr's values to."""
