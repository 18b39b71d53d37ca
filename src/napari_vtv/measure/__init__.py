"""Measure an image's range, noise, defects, blur and motion, and the quality of a result.

Start with `survey`, which makes and caches most measurements of an image. The package's own terms
are defined in the modules that own them: "sample" in `sample`, "rule" in `defects`, "block" in
`blocks`, "flat block" in `levels`, "grain" in `spectrum`, "speck" in `impulses`, "spike" in
`spikes` and "ghost" in `ghosts`.
"""
