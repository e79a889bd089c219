"""The write engine."""
