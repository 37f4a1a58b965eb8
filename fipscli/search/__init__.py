"""From a Model to its best Solution: starting points, leaving saddles, refining the grid."""
