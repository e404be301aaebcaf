"""Users' data files, and study specifications."""
