"""The optimiser for meshed nets. It reads, prices and writes back through `radial/`."""
