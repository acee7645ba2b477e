"""The NumPy array types that all layers name."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
