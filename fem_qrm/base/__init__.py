"""What every other folder uses: errors, checks of arguments, limits and progress."""
