"""Saving and loading fitted models. `docs/model-files.md` describes the format."""
