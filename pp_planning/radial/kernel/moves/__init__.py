"""One module for each way to change a plan. `annealing.py` lists them."""
