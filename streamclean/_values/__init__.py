"""What a value means, and how it is read from and written to a frame or a JSON record."""
