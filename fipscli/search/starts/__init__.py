"""Points to start from."""
