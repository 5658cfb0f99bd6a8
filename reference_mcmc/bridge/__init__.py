"""What `numpyro_model` is built from, and the way from its draws to the stored format."""
