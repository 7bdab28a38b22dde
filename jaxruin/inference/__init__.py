"""Fitting models to data, and the sensitivity and uncertainty of what they give."""
