"""Judge an experiment before it is made."""
