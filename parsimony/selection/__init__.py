"""Choosing among models, and the evidence for the choice."""
