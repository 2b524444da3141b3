"""Checks a call, runs it in the core, and spreads or streams its replicates."""
