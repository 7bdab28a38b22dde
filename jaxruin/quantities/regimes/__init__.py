"""The verbs' formulas for regimes models."""
