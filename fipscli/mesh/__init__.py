"""Where the nodes lie, and the calculus on them: a Fourier grid, or arcs of Radau intervals. Knows only arrays.

Time is a *fraction* s = t/T of the period, and nodes run along the last axis of every array.
"""
