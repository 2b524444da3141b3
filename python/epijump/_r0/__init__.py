"""The next generation of cases: a model made linear about a state without infection."""
