"""Many runs: blocks, threads, statistics and results."""
