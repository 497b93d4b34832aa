"""One run of EM."""
