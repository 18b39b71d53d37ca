"""Results as layers, and the tools for looking at them."""
