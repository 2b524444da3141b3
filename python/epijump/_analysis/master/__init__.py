"""Exact distributions, by the master equation."""
