"""Direct imaging.

Each value measures one pixel, so there is only noise to remove and holes to fill.
"""
