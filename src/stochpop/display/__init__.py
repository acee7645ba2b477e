"""Tables and plots of plain numbers. It knows nothing of how they were made."""
