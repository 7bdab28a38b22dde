"""The verbs' formulas for renewal models."""
