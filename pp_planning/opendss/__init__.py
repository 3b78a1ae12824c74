"""A net as an OpenDSS circuit: written as a script, and solved phase by phase."""
