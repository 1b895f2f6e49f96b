"""The cells of a spreadsheet, and the numbers, dates and words in them."""
