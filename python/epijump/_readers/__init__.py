"""Reads users' files: tables, TOML model files and SBML."""
