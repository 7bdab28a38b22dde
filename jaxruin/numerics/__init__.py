"""General numerical tools: inversion, roots, quadrature, special functions."""
