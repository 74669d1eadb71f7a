"""What data do between the nodes and between the steps."""
