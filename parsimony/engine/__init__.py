"""Fitting that is generic in the family. Nothing here is public."""
