"""The times of a log: numbers, durations, clock times and dates."""
