"""Probes the acceptors at an interval, and says what is down and since when. Alerting is left to others."""
