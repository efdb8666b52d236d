"""AI companies, which spread jobs over datacenters (Section V). Internal."""
