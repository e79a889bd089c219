"""The objects of PS3.15 H.1.1 and the values they hold. No I/O."""
