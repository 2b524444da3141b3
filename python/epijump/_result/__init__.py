"""Results, and their tables, statistics and plots."""
