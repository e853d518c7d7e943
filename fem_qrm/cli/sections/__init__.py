"""What each section of a problem file may hold, and what that means."""
