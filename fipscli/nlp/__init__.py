"""A Model on a grid: the layout of the unknowns, scaling, residuals and their derivatives."""
