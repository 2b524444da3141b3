"""Runs a plan in the core, resumes it, and spreads its replicates."""
