"""The engine for real errors: intercepts, persistence, heavy tails and volatility."""
