"""What was found: a fitted mixture, or a classification of matrices."""
