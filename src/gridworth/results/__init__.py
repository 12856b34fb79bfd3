"""What a study gives back, and its file formats."""
