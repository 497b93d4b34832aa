"""What to learn from a fitted mixture: errors, merged clusters, axes and tables."""
