"""Reading a traced formula: its value without lost digits, its slope, and its inverse."""
