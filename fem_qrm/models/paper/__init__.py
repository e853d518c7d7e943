"""The paper's truncated model on finite elements."""
