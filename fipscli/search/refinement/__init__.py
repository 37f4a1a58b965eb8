"""From a coarse Fourier grid to one that meets the tolerance."""
