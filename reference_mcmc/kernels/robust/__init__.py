"""Compiled sweeps for the robust model. They call the plain kernels, which never call them."""
