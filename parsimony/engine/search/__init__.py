"""Many runs of EM: starts, moves and the grid."""
