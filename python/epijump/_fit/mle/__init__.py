"""The likelihood at a point, its maximum and its profiles."""
