"""Planning data in the net: the create functions, table schemas, checks and file readers."""
