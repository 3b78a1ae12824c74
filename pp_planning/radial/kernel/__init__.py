"""The compiled part of the search: a plan as flat tables, its power flow, and the moves on it."""
