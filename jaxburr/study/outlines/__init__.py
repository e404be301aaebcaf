"""Users' schemes and estimators, traced with gaps where they call the library."""
