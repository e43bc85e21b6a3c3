"""Time series on arrays: denoising, wavelets, conditions, correlation. Private."""
