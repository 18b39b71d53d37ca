"""The Compare widget."""

from .widget import Compare

__all__ = ["Compare"]
