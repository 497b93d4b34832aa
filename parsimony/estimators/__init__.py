"""The three drivers, as scikit-learn estimators."""
