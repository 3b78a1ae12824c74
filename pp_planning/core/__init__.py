"""Errors, the clock, money, worker processes and the record of a study."""
