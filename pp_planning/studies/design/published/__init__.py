"""The methods of B. Çakır Erdener's thesis (Gazi University, 2014)."""
