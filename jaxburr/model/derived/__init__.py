"""What follows from the little that a family says: its functions, support, quantiles and mean."""
