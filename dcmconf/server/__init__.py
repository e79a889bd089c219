"""Runs OpenLDAP unprivileged from one folder."""
