"""The Restore widget."""

from .widget import Restore, restore_widget

__all__ = ["Restore", "restore_widget"]
