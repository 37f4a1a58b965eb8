"""From a predictor to a solution on arcs: reading its limits and switches, and putting breaks where they change."""
