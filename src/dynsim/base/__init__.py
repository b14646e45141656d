"""What every layer needs: errors, files, times, profiles. Internal."""
