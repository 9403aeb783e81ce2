"""Learning a site from transmitters at known places."""
