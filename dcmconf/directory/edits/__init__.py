"""The edits, by what they change. Each works on a draft and returns its plan's summary."""
