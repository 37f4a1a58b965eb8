"""Trigonometric interpolation, integration and differentiation on equispaced nodes.

Time is a *fraction* of the period, and nodes run along the last axis of every array.
"""
