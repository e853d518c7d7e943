"""Text files and workbooks, as tables of cells."""
