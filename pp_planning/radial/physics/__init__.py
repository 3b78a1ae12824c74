"""The power flow, its sensitivities and the limits."""
