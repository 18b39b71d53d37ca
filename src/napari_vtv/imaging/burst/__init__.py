"""A burst: frames of one scene, which move against each other and make one larger image."""
