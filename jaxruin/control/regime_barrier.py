"""The best barrier under regime switching."""
