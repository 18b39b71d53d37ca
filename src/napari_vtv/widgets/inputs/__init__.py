"""What is restored: which layers, which part of them, and what their axes mean."""
