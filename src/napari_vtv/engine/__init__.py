"""Carry out a plan: arrange the axes, scale the values, and solve.

Start with `plan`, which holds the settings of a restoration, and `run`, which applies them to an
array. `layout` describes the order of the axes, and `solve` is the interface to the solvers.
"""
