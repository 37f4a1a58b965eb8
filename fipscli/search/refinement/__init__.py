"""From a coarse mesh to one that meets the tolerance, on the Fourier grid or on arcs."""
