"""Vector code over llvmlite. It knows nothing of models."""
