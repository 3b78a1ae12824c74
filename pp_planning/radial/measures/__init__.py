"""One module for each thing that a plan can buy or set."""
