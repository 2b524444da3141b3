"""Continues a run from its end, or finds its state at an earlier time and branches from there."""
