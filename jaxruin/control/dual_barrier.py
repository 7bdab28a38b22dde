"""The best barrier of the dual model."""
