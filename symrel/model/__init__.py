"""The System: a fault tree that is validated, immutable and flat."""
