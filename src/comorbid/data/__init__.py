"""The plain types that every layer passes around, and the example tables."""
