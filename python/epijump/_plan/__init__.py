"""A checked description of all that decides a run's numbers."""
