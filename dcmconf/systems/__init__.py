"""Running systems that do not read the directory, kept in step with it."""
