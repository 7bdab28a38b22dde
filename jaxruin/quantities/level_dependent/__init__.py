"""The verbs' formulas for level-dependent models."""
