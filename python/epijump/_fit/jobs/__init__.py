"""Runs the tasks of a fit in parallel, and keeps their outcomes in a file."""
