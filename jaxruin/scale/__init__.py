"""Roots of the Laplace exponent, the scale functions, and the routes that compute them."""
