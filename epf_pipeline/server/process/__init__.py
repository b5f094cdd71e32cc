"""The process of `epf serve`: its port, its connections, and the runs that it starts."""
