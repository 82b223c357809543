"""Building the jobs that checked settings describe."""
