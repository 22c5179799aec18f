"""What every task builds on: a method, the record of a task, and the rollout that scores them."""
