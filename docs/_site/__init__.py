"""What conf.py needs to turn the pages, the docstrings and the examples into a site."""
