"""Directory entries, changes to them, and their mapping to the model. No I/O."""
