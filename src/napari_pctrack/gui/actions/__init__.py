"""What each button and click does."""
