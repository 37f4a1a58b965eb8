"""The search among starts for the best basin, on a coarse mesh."""
