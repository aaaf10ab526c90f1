"""A history in, a verdict out. No clock, and no I/O but loading bundles."""
