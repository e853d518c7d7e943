"""What is uncertain besides f: the errors of the readings, and the input through an open boundary."""
