"""Saving and loading fitted models. `docs/reference/model-files.md` describes the format."""
