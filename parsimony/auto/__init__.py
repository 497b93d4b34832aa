"""The recommended calls, which choose the model and its recipe themselves."""
