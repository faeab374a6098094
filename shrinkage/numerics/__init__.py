"""Quadrature, searches and importance sampling, which know nothing of any model."""
