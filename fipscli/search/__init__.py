"""From a Model to its best Solution: the basin on a coarse mesh, then its modes, then the tolerance."""
