"""Learning from data: fits, likelihoods and the search for the best parameters."""
