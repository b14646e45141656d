"""What follows a run for its summary and its warnings, without changing it."""
