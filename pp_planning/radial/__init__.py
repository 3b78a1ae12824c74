"""The optimiser for radial nets."""
