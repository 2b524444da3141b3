"""Turns a described model into the net of slots and programs that the core runs."""
