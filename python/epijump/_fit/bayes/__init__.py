"""Posteriors, by particle MCMC and by approximate Bayesian computation."""
