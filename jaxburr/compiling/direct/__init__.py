"""Running a traced kernel on NumPy, for jobs that end before XLA could have compiled them."""
