"""What is doubtful in the records, and what is done about it."""
