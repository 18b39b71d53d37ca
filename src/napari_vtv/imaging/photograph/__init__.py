"""A blurred photograph.

Light that was blurred in any way, then clipped, encoded and compressed.
"""
