"""The verbs' formulas for periodic models."""
