"""What files and frames both go through: finding their dates, and screening their values."""
