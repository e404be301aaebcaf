"""Kernels, their cache, the tracing of users' code, and records."""
