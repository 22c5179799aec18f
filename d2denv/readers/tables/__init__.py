"""Long tables with one record in each row, such as traces and lists of gains."""
