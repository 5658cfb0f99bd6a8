"""What every layer needs and no model decides: errors, files, limits, threads and progress."""
