"""Sampled controllers in a run: their bodies, their states, and when they read and write."""
