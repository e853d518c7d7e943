"""The state and its errors after the window."""
