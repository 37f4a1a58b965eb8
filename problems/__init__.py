"""The gallery of problems, shipped with the package."""
