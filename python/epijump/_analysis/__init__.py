"""Answers about a model that are more than one simulation."""
