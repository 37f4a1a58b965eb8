"""Trigonometric interpolation, integration and differentiation on equispaced nodes.

Time is measured in periods (the *phase*), and nodes run along the last axis of every array.
"""
