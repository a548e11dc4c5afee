"""Claims work, runs it and keeps its lease, in an embedded pool or under Celery. Internal."""
