"""The Qt parts that all the widgets are built from."""
