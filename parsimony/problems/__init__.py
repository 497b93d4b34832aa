"""What each estimator fits: data and options, posed once for one model or a grid."""
