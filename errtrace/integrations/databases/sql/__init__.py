"""What all SQL drivers share: statements, transactions, time limits and the record of a query."""
