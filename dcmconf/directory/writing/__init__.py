"""Carries plans out: what the write engine has to know about devices, and what it leaves behind here."""
