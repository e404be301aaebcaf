"""What one cell or heading says: a number, a date, a status code."""
