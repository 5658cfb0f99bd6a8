"""The compiled Gibbs sampler. Kernels take plain arrays and share nothing with the engine."""
