"""From an observation and its response to datasets: good time, background, attitude, mending and cuts."""
