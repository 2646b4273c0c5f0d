"""From schedules to trades and payments, and the checks on them."""
