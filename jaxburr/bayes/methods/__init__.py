"""One file for each way to compute a posterior, and the parts that they share."""
