"""The schedulers that serve every task with links, one in each file."""
