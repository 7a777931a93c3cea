"""What an engineer runs by hand."""
