"""What a search does: its tables, what its rule picks, and pictures of both."""
