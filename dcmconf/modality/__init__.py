"""For the devices themselves: start-up that survives an outage, and associations by title alone."""
