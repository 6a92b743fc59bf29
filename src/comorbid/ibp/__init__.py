"""The paper's model, an Indian buffet process: its three methods, and their chains combined."""
