"""The state level: a walk on the transition matrix of the reachable states."""
