"""The nonlocal low-rank prior, in which similar patches restore each other.

`stage` is the entry: a model's result, called the *pilot*, goes in, and a better one comes out.
"""
