"""Saves runs to HDF5, and opens them."""
