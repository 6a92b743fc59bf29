"""What a fit leaves on disk, written so that a fault loses nothing."""
