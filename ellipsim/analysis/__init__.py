"""What the reports of all tasks are made of: findings, cautions, comparisons and rate constants."""
