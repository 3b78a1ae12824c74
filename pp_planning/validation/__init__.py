"""AC power flow, limits, losses and radiality. Imports no model."""
