"""Text tables, however a spreadsheet saved them."""
