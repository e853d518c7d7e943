"""What may explain a record that needs more than its white noise. `competition` lets them compete."""
