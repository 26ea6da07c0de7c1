"""What is asked, checked and in one form for every method."""
