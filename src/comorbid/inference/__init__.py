"""The fitting methods. Arrays in, arrays out, no files."""
