"""The `parsimony` command."""

from parsimony.cli.app import main

__all__ = ["main"]
