"""Where sensors stand, and what they see."""
