"""What the methods that fire many events at once share."""
