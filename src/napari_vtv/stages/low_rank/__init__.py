"""The nonlocal low-rank stage, in which similar patches restore each other."""
