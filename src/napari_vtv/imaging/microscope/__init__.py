"""A microscope, or any other instrument that records blurred light as linear values."""
