"""The processes that run until they are stopped: the UI with its schedules, and a Celery worker."""
