"""A run: what a worker is asked for, what it does, and what remains of it."""
