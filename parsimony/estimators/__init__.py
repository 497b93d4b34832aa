"""The scikit-learn estimators: arguments in, fitted attributes out."""
