"""All that a fit needs of one observation or bin, by one method. There is a file for each kind of data."""
