"""The blocks of q, one to a file, each with its closed-form update."""
