"""The `Plan` that every study returns, its files and its pictures."""
