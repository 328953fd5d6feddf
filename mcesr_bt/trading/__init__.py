"""What a strategy is made of. None of it is public.

Bars reach a `Market`. The `Window` turns them into returns, the `Schedule` and `Readiness` say
when to act, the `Executor` turns weights into orders, and the `EventLog` records it all.
"""
