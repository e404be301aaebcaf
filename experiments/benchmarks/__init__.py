"""jaxburr beside SciPy, Numba, lifelines and NumPyro. Run `python -m experiments.benchmarks`."""
