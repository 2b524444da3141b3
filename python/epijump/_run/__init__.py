"""Runs a plan in the core, and spreads its replicates."""
