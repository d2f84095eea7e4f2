"""From the logs of an experiment to its tables and figures."""
