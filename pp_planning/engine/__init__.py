"""The optimiser behind every study of a radial net: search, proof and the AC loop."""
