"""Closed-form corrections to mean field, which let the factors respond to the parameters."""
