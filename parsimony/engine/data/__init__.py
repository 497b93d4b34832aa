"""Rows, columns, weights, missing values and powers."""
