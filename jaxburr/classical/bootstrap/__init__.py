"""The parametric bootstrap: new samples, their fits, and intervals from those."""
