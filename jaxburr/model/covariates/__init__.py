"""What inference needs of any model that reads columns: its terms and its coordinates."""
