"""Directory servers that hospitals already have, each with its defaults and in a network of its own."""
