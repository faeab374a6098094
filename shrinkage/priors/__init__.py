"""Mixture priors: their fit to any likelihood, and the posterior under them."""
