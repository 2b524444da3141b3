"""Reads users' files: tables and SBML."""
