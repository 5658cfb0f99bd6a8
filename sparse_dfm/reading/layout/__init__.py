"""The second stage of reading: from a grid of cells to a table of periods by named series."""
