"""A file or a data frame to coded answers: `formats` first, then `coding`."""
