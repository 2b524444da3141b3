"""Imports SBML models."""
