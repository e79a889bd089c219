"""Where entries are kept: an LDAP server, or an LDIF file."""
