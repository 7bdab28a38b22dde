"""The verbs' formulas for dual models."""
