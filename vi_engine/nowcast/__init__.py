"""Using a fit as new data arrive: point forecasts, vintages and news."""
