"""The PlanData that every study returns, its files and its pictures."""
