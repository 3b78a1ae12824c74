"""The models that bound the cost, and the Pyomo blocks that they share with the sizing."""
