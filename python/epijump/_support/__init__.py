"""Checks of arguments, the machine's limits and other helpers that know no model."""
