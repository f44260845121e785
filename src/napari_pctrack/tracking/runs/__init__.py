"""The kinds of run: every spot, clicked spots, given tracks."""
