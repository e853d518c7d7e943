"""The observation operator: which means of the readings are fitted, and what each reads of a state."""
