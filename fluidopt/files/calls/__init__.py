"""Reading a log with a row a call."""
