"""One local solve on one mesh, and what can be said of its result."""
