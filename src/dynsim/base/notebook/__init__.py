"""What a notebook shows: tables, figures, a progress bar and short tracebacks."""
