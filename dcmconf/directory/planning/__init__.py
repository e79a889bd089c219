"""From an edit to a plan: the working copy, and its difference from the store."""
