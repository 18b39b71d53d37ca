"""All that is known of each kind of imaging: direct, photograph, microscope and burst.

Each kind has a folder, whose `kind` module holds its `kind.Imaging`. `table` decides which kind an
image is. This package's own modules hold what the kinds share.
"""
