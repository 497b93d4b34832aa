"""What is fitted: the mixture, its density, prior and bounds, and the degenerate-fit rule."""
