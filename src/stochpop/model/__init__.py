"""Models as data: expressions, the model as written, and the flat network it lowers to."""
