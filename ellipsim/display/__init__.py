"""What is to be printed or drawn, as plain data. ``cli`` prints it, and ``figures`` draws it."""
