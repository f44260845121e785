"""A project being worked on: edits, undo, filters and doubts."""
