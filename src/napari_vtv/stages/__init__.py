"""What follows the solves of a run, and improves on their results."""
