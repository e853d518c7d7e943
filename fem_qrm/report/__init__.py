"""The report: one page of HTML that holds its own pictures."""
