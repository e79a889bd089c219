"""Tests the directory against the wire. Contacts only AEs that it lists, and never scans."""
