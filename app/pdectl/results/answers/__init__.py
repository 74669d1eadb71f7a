"""What an engineer asks of a result: the miss, the totals, the balance and the limits."""
