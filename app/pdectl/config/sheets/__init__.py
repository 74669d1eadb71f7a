"""CSV files as spreadsheets and instruments save them: headings, and columns of numbers."""
