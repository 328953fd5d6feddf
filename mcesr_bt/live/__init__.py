"""Paper trading: the live feed, the brokers and the account's journal."""
