"""Posteriors from the gradient of the ODE's likelihood: Laplace's approximation, and NUTS."""
