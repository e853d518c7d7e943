"""The posterior as a mixture over the hyperparameters of the smooth prior."""
