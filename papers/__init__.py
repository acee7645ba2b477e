"""The published examples, run again by stochpop. `make papers` writes docs/papers.md."""
