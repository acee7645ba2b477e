"""The `.pop` model language: text to a model and back."""
