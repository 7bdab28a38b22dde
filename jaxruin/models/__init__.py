"""Surplus processes: their parameters and their Laplace exponents."""
