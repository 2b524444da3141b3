"""Oracles and checks shared by the tests."""
