"""Running a study in chunks, on threads or on a cluster."""
