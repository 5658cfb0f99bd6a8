"""What a fit and a reference share: draws, symmetry, prediction and the stored format."""
