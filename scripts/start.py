"""Set up, and open napari with the widget, on a sample or on the files that are named."""

import sys

import environment

if __name__ == "__main__":
    arguments = ["-m", "napari_vtv", "gui", *sys.argv[1:]]
    if environment.headless() and "--screenshot" not in arguments:
        print("There is no display, so napari runs on a virtual one and saves a screenshot.")
        arguments += ["--screenshot", "napari-vtv-screenshot.png"]
    sys.exit(environment.run("app,formats", arguments, environment.headless()))
