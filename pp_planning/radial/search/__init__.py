"""Finding good plans: branch exchange proposes trees, and sizing equips them."""
