"""Kinks, jumps and choices as one cyclic sequence of modes: reading it, solving for its times, and mending it."""
