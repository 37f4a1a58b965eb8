"""Follows one cycle as a parameter changes, round folds, and locates where its stability changes."""
