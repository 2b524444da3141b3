"""Builds the README, the manual and the docstrings into a site. Run it with scripts/docs."""
