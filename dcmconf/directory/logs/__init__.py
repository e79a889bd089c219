"""Records of changes that are kept elsewhere: by the server, and by an audit collector."""
