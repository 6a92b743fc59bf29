"""A table of text and labels to answers."""
