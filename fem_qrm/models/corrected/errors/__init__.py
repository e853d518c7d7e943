"""The rows that a record gives, their errors, and the likelihood that follows."""
