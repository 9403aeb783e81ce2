"""What is known of a site, whether it was given, surveyed or learned on the air."""
