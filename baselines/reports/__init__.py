"""What schedule.py and export.py write."""
