"""Choose among plans without the clean image, for any kind of imaging.

A `judge` estimates a plan's error, usually from short solves that `trials` runs. `strength`
searches for the best lam of one model, and `choice` for the best of some candidates. `prediction`
is the judge that serves wherever a kind of imaging has no better one.
"""
