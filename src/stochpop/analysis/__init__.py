"""Questions asked of a model: exact solutions, bias, comparisons and sweeps."""
