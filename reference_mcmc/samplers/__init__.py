"""The exact samplers, behind one interface."""
