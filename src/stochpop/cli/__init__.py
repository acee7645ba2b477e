"""The `stochpop` command: options in, output out."""
