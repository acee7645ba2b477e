"""The picture in the README: `python -m papers.picture docs/sir-bias.png`."""

import sys

import stochpop as sp

if __name__ == "__main__":
    sp.bias("example:sir", seed=1).plot("I", "R", "infected").savefig(sys.argv[1], dpi=130)
