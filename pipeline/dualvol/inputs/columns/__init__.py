"""Which of a file's columns is which, by its headings and by what the user says."""
